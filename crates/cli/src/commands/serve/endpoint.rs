//! Where `tierstack serve` listens.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use tierstack_nbd::{Exposure, Listener};

use crate::failure::Failure;

/// The port that IANA has assigned to NBD.
const NBD_PORT: u16 = 10809;

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("address").required(true)))]
pub(super) struct Endpoint {
    /// Listen on a Unix socket that only you can use
    #[arg(long, value_name = "PATH", group = "address")]
    unix: Option<PathBuf>,
    /// Listen on TCP; the address defaults to 127.0.0.1 and the port to 10809
    #[arg(long, value_name = "ADDR:PORT", group = "address", value_parser = parse_address)]
    #[arg(num_args = 0..=1, default_missing_value = "localhost")]
    listen: Option<SocketAddr>,
    /// Allow an address that other machines can reach. Anyone who can connect has full access
    #[arg(long, conflicts_with = "unix")]
    allow_remote: bool,
}

impl Endpoint {
    fn exposure(&self) -> Exposure {
        if self.allow_remote { Exposure::Network } else { Exposure::Loopback }
    }

    pub(super) fn socket(&self) -> Option<&Path> {
        self.unix.as_deref()
    }

    /// Refuses an address that needs a flag, without touching it.
    pub(super) fn check(&self) -> Result<(), Failure> {
        match self.listen.filter(|&address| !self.exposure().permits(address)) {
            Some(address) => Err(Failure::input(format!(
                "{address} is not a loopback address, and NBD has no authentication; \
                 --allow-remote gives everyone who can reach it full access"
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn bind(&self) -> Result<Listener, Failure> {
        let (place, listener) = match (&self.unix, self.listen) {
            (Some(path), _) => (path.display().to_string(), Listener::unix(path)),
            (_, Some(address)) => (address.to_string(), Listener::tcp(address, self.exposure())),
            _ => return Err(Failure::input("--unix or --listen is needed")),
        };
        listener.map_err(|error| Failure::input(format!("cannot listen on {place}: {error}")))
    }
}

/// Host names are not looked up, so that what is exposed never depends on a resolver.
fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let loopback = IpAddr::from(Ipv4Addr::LOCALHOST);
    let rest = text.strip_prefix("localhost").unwrap_or(text);
    if text == "localhost" {
        Ok((loopback, NBD_PORT).into())
    } else if let Ok(port) = rest.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        Ok((loopback, port).into())
    } else if let Ok(address) = text.parse::<IpAddr>() {
        Ok((address, NBD_PORT).into())
    } else {
        text.parse().map_err(|_| "expected PORT, or an IP address as in 127.0.0.1:10809".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_addresses_pass_without_the_flag() {
        for (text, address, is_loopback) in [
            ("localhost", "127.0.0.1:10809", true),
            ("localhost:7", "127.0.0.1:7", true),
            (":7", "127.0.0.1:7", true),
            ("7", "127.0.0.1:7", true),
            ("::1", "[::1]:10809", true),
            ("0.0.0.0:7", "0.0.0.0:7", false),
            ("[::]:7", "[::]:7", false),
            ("0.0.0.0", "0.0.0.0:10809", false),
        ] {
            let listen = parse_address(text).ok();
            assert_eq!(listen, address.parse().ok());
            let passes =
                |allow_remote| Endpoint { unix: None, listen, allow_remote }.check().is_ok();
            assert_eq!((passes(false), passes(true)), (is_loopback, true), "{text}");
        }
        assert!(parse_address("example.invalid:7").is_err());
    }
}
