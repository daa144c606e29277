//! The Tokio runtime of a command, and the signals that stop one.

use tokio::signal::unix::{SignalKind, signal};

/// Waits, inside `block_in_place`, on behalf of a file's reader, which is not asynchronous.
pub fn wait_for<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Handle::current().block_on(work)
}

/// Completes at SIGTERM or Ctrl-C, from now on.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

pub fn on_runtime(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    // Neither a search for a client that has gone nor a disk that hangs is worth waiting for.
    runtime.shutdown_background();
    outcome
}
