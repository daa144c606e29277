//! The failures that the chaos tests inflict.

use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use tokio::time::sleep;

use crate::proxy::Proxy;
use crate::support::Server;
use crate::support::nats::Nats;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    Kill,
    KillLeader,
    Pause,
    PauseLeader,
    Cut,
    /// It kills the server, which the test then replaces with a new one.
    Wipe,
    /// Every NATS node, and the server.
    KillAll,
}

impl Mishap {
    pub fn all_shuffled(rng: &mut Rng) -> [Self; 7] {
        use Mishap::*;
        let mut all = [Kill, KillLeader, Pause, PauseLeader, Cut, Wipe, KillAll];
        rng.shuffle(&mut all);
        all
    }

    /// `proxies` carry the server's connections to NATS. It returns once all is back that is to come back.
    pub async fn inflict(
        self,
        rng: &mut Rng,
        nats: &mut Nats,
        server: &mut Server,
        proxies: &[Proxy],
    ) {
        let leader = nats.leader().await;
        let pause = Duration::from_millis(rng.u64(2000..6000));
        println!("{self:?}: server {}, leader {leader}, {pause:?}", server.address);
        match self {
            Self::Kill => {
                server.kill();
                sleep(pause).await;
                server.restart();
            }
            Self::KillLeader => {
                nats.kill(leader);
                sleep(pause).await;
                nats.revive(leader);
            }
            Self::Pause => {
                server.signal(Signal::STOP);
                sleep(pause).await;
                server.signal(Signal::CONT);
            }
            Self::PauseLeader => {
                nats.signal(leader, Signal::STOP);
                sleep(pause * 2).await;
                nats.signal(leader, Signal::CONT);
            }
            Self::Cut => {
                proxies.iter().for_each(Proxy::cut);
                sleep(pause).await;
                proxies.iter().for_each(Proxy::restore);
            }
            Self::Wipe => {
                // So that the new server restores a snapshot that the present ones have stored.
                let end = nats.stream("nigh").await.cached_info().state.last_sequence;
                nats.until_trimmed_past(end).await;
                server.kill();
            }
            Self::KillAll => {
                (0..3).for_each(|node| nats.kill(node));
                server.kill();
                (0..3).for_each(|node| nats.revive(node));
                server.restart();
            }
        }
    }
}
