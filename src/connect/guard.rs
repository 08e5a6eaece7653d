//! Which addresses an outbound call may go to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// Whether the content is protected on its way: by TLS, or by a pinned signature.
    pub is_protected: bool,
    /// Not after a redirect from elsewhere: that would let a stranger reach this machine's own ports.
    pub allow_loopback: bool,
}

/// Judges an address after it was resolved, so that no name can stand in for a forbidden one.
pub fn check(address: IpAddr, policy: Policy) -> Result<(), String> {
    let address = unwrapped(address);
    let is_forbidden = match address {
        IpAddr::V4(v4) => v4.is_link_local() || v4.is_broadcast() || v4.octets()[0] == 0,
        // The second is where one cloud keeps its instance metadata.
        IpAddr::V6(v6) => v6.is_unicast_link_local() || v6.segments()[..2] == [0xfd00, 0xec2],
    };
    if is_forbidden || address.is_unspecified() || address.is_multicast() {
        return Err(format!("{address} is a link-local or special address, which is never called"));
    }
    match (address.is_loopback(), policy) {
        (true, Policy { allow_loopback: false, .. }) => {
            Err("it leads from elsewhere to this machine's own loopback address".to_owned())
        }
        (false, Policy { is_protected: false, .. }) => {
            Err("only a loopback address may be called without TLS".to_owned())
        }
        _ => Ok(()),
    }
}

/// An IPv4 address that is written as IPv6: mapped, or behind NAT64.
fn unwrapped(address: IpAddr) -> IpAddr {
    let is_nat64 = |v6: &Ipv6Addr| v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0];
    match address {
        IpAddr::V6(v6)
            if is_nat64(&v6) && !Ipv4Addr::from_bits(v6.to_bits() as u32).is_loopback() =>
        {
            Ipv4Addr::from_bits(v6.to_bits() as u32).into()
        }
        other => other.to_canonical(),
    }
}

/// The addresses of a host that an admin named, if the guard allows them all.
pub fn resolve(host: &str, port: u16, is_protected: bool) -> Result<Vec<SocketAddr>, String> {
    let found = (host.trim_matches(['[', ']']), port)
        .to_socket_addrs()
        .map_err(|error| format!("cannot find {host}: {error}"))?;
    let allowed = |socket: SocketAddr| {
        check(socket.ip(), Policy { is_protected, allow_loopback: true }).map(|()| socket)
    };
    found.map(allowed).collect()
}

/// Tries each address in turn. The error is the last one's.
pub fn first_to_answer<T>(
    addresses: &[SocketAddr],
    connect: impl Fn(SocketAddr) -> std::io::Result<T>,
) -> Result<T, String> {
    let mut cause = "the host has no address".to_owned();
    for &address in addresses {
        match connect(address) {
            Ok(connection) => return Ok(connection),
            Err(error) => {
                cause = format!("cannot connect to {address}: {}", super::explain(&error))
            }
        }
    }
    Err(cause)
}
