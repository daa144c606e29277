//! The flags of `nigh serve` for all that is not plain gRPC.

use std::net::SocketAddr;

use clap::Args;
use clap::builder::BoolishValueParser;

use crate::server::{HttpSettings, MapTiles, check_origin};

/// JSON, gRPC-Web and the console.
#[derive(Args)]
#[command(next_help_heading = "HTTP")]
pub struct Http {
    /// Speak only plain gRPC: no JSON, gRPC-Web, /healthz or console
    #[arg(long, env = "NIGH_NO_HTTP", value_parser = BoolishValueParser::new())]
    no_http: bool,

    /// Let the pages of this site call, such as https://app.example; give it once for each
    #[arg(long, env = "NIGH_CORS_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = check_origin)]
    cors_origin: Vec<String>,

    /// Have the console load its background from this tile server: https://HOST/{z}/{x}/{y}.png
    #[arg(long, env = "NIGH_MAP_TILES", value_name = "URL", value_parser = MapTiles::parse)]
    map_tiles: Option<MapTiles>,

    /// The credit that those tiles ask for, to show on the map [default: their host]
    #[arg(long, env = "NIGH_MAP_CREDIT", value_name = "TEXT", requires = "map_tiles")]
    map_credit: Option<String>,
}

impl Http {
    pub fn settings(&self, address: SocketAddr, is_tls: bool) -> Option<HttpSettings> {
        let mut map_tiles = self.map_tiles.clone();
        if let (Some(tiles), Some(credit)) = (&mut map_tiles, &self.map_credit) {
            credit.clone_into(&mut tiles.credit);
        }
        (!self.no_http).then(|| HttpSettings {
            cors_origins: self.cors_origin.clone(),
            is_loopback: address.ip().to_canonical().is_loopback(),
            is_tls,
            map_tiles,
        })
    }
}

/// Where a browser on this machine finds the console.
pub fn console_url(address: SocketAddr, settings: &HttpSettings) -> String {
    let scheme = if settings.is_tls { "https" } else { "http" };
    if address.ip().is_unspecified() {
        format!("{scheme}://localhost:{}/", address.port())
    } else {
        format!("{scheme}://{address}/")
    }
}
