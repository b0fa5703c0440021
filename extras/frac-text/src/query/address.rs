//! Ranges of IP addresses: the arguments of `ip_range`, and the other ways that people write them.

use super::SyntaxError;
use super::scanner::{QUOTES, Scanner};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

/// Reads a network, or two addresses with a comma between them.
pub(super) fn arguments(scanner: &mut Scanner<'_>) -> Result<RangeInclusive<IpAddr>, SyntaxError> {
    let start = scanner.position();
    let first = scanner.argument("a network or an address")?;
    if first.contains('/') || !scanner.eat(',') {
        let problem =
            format!("expected a network such as 10.0.0.0/8, or two addresses, found {first:?}");
        return network(&first).ok_or_else(|| scanner.error_at(start, problem));
    }
    let second_start = scanner.position();
    let second = scanner.argument("an address")?;
    let address = |text: &str, at: usize| {
        text.parse::<IpAddr>()
            .map_err(|_| scanner.error_at(at, format!("{text:?} is not an IP address")))
    };
    let (from, to) = (address(&first, start)?, address(&second, second_start)?);
    if from.is_ipv4() != to.is_ipv4() {
        return Err(scanner.error_at(start, "one address is IPv4 and the other is IPv6"));
    }
    if from > to {
        let problem = format!("the lower address comes first: write `ip_range({to}, {from})`");
        return Err(scanner.error_at(start, problem));
    }
    Ok(from..=to)
}

/// The `ip_range` for a filter that means a network or a range of addresses in another spelling.
pub(super) fn respell(typed: &str) -> Option<String> {
    let text = typed.replace(QUOTES, "").to_ascii_lowercase();
    // Some tools have a function for it, such as `cidr(…)`.
    let (text, includes_from, includes_to) = match text.split_once(['[', '(', '{']) {
        Some(("in", _)) => return None,
        Some((function, inner)) if function.chars().all(|c| c.is_alphabetic() || c == '_') => {
            let is_call = !function.is_empty();
            let inner = inner.strip_suffix([']', ')', '}'])?;
            (inner.trim(), is_call || text.starts_with('['), is_call || text.ends_with(']'))
        }
        _ => (&*text, true, true),
    };
    if let Some(network) = loose_network(text) {
        return Some(format!("ip_range({network})"));
    }
    let (from, to) = comparison(text).or_else(|| ends(text, includes_from, includes_to))?;
    let (from, to) = closed(from, to)?;
    Some(format!("ip_range({from}, {to})"))
}

/// Bits after the prefix are ignored, as in seq-db.
fn network(text: &str) -> Option<RangeInclusive<IpAddr>> {
    let (address, prefix) = text.split_once('/')?;
    let address: IpAddr = address.parse().ok()?;
    let width: u32 = if address.is_ipv4() { Ipv4Addr::BITS } else { Ipv6Addr::BITS };
    let host_bits = width.checked_sub(prefix.parse().ok()?)?;
    let hosts = u128::MAX.unbounded_shr(u128::BITS - host_bits);
    Some(like(address, bits(address) & !hosts)?..=like(address, bits(address) | hosts)?)
}

/// Also takes `10.0.0/24` and `10.0.0.0/255.0.0.0`, and gives the usual spelling.
fn loose_network(text: &str) -> Option<String> {
    let (address, prefix) = text.split_once('/')?;
    let padding = if address.matches('.').count() == 2 { ".0" } else { "" };
    let prefix = match prefix.parse::<Ipv4Addr>().map(Ipv4Addr::to_bits) {
        Ok(mask) if mask.leading_ones() == mask.count_ones() => mask.count_ones().to_string(),
        _ => prefix.to_owned(),
    };
    let usual = format!("{address}{padding}/{prefix}");
    network(&usual).map(|_| usual)
}

fn comparison(text: &str) -> Option<(Bound<IpAddr>, Bound<IpAddr>)> {
    let (sign, address) = text.split_at(text.find(|c| !"<>=".contains(c))?);
    let address = address.parse().ok()?;
    match sign {
        ">=" => Some((Included(address), Unbounded)),
        ">" => Some((Excluded(address), Unbounded)),
        "<=" => Some((Unbounded, Included(address))),
        "<" => Some((Unbounded, Excluded(address))),
        _ => None,
    }
}

fn ends(
    text: &str,
    includes_from: bool,
    includes_to: bool,
) -> Option<(Bound<IpAddr>, Bound<IpAddr>)> {
    let (from, to) = [",", " to ", "..", "-"].iter().find_map(|gap| text.split_once(gap))?;
    let (from, to) = (from.trim(), to.trim());
    // In `10.0.0.1-20`, the second end is the last part alone.
    let to = match from.rsplit_once('.') {
        Some((start, _)) if to.parse::<u8>().is_ok() => format!("{start}.{to}"),
        _ => to.to_owned(),
    };
    let end = |text: &str, is_included: bool| match text {
        "*" => Some(Unbounded),
        _ => text.parse().ok().map(if is_included { Included } else { Excluded }),
    };
    Some((end(from, includes_from)?, end(&to, includes_to)?))
}

/// The first and the last address between two ends, which may have been swapped.
fn closed(from: Bound<IpAddr>, to: Bound<IpAddr>) -> Option<(IpAddr, IpAddr)> {
    let address = |end| match end {
        Included(address) | Excluded(address) => Some(address),
        Unbounded => None::<IpAddr>,
    };
    let sample = address(from).or(address(to))?;
    let (from, to) = match address(from).zip(address(to)) {
        Some((first, second)) if first.is_ipv4() != second.is_ipv4() => return None,
        Some((first, second)) if first > second => (to, from),
        _ => (from, to),
    };
    let first = match from {
        Included(address) => bits(address),
        Excluded(address) => bits(address).checked_add(1)?,
        Unbounded => 0,
    };
    let last = match to {
        Included(address) => bits(address),
        Excluded(address) => bits(address).checked_sub(1)?,
        Unbounded if sample.is_ipv4() => u32::MAX.into(),
        Unbounded => u128::MAX,
    };
    if first > last {
        return None;
    }
    like(sample, first).zip(like(sample, last))
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// An address of the same version as the sample.
fn like(sample: IpAddr, bits: u128) -> Option<IpAddr> {
    match sample {
        IpAddr::V4(_) => Some(Ipv4Addr::from_bits(bits.try_into().ok()?).into()),
        IpAddr::V6(_) => Some(Ipv6Addr::from_bits(bits).into()),
    }
}
