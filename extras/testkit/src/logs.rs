//! Seeded logs of an imaginary web shop: about 200 bytes and 20 postings a document.

use crate::Zipf;
use fastrand::Rng;
use jiff::Timestamp;

/// The mapping of these documents.
pub const MAPPING: &str = "\
mapping-list:
  - {name: level, type: keyword}
  - {name: service, type: keyword}
  - {name: status, type: keyword}
  - {name: trace_id, type: keyword}
  - {name: uri, type: path}
  - {name: message, type: text}
  - {name: k8s, type: object, mapping-list: [{name: namespace, type: keyword}, {name: pod, type: keyword}]}
";

/// Queries of each kind over them.
pub const QUERIES: [&str; 12] = [
    "*",
    "level:error",
    "not level:info",
    "level:warn and service:basket-api",
    "message:\"upstream timed out\"",
    "message:sku_1*",
    "k8s.pod:*-worker-0*",
    "uri:\"/shop/v2/orders\"",
    "status:[500, *] and k8s.namespace:in(basket, billing)",
    "trace_id:ab*",
    "trace_id:0123456789abcdef",
    "_exists_:trace_id and not level:debug",
];

/// The time of the first document, in epoch milliseconds.
pub const START_MILLIS: u64 = 1_790_000_000_000;

const TEAMS: [&str; 8] =
    ["basket", "billing", "login", "catalog", "delivery", "reviews", "offers", "stock"];
const ROLES: [&str; 5] = ["api", "worker", "edge", "cron", "store"];
const RESOURCES: [&str; 3] = ["orders", "goods", "people"];

/// How many services there are.
pub const SERVICES: usize = TEAMS.len() * ROLES.len();

/// The team and the role of a service. The first logs most.
pub fn service(number: usize) -> (&'static str, &'static str) {
    (TEAMS[number % TEAMS.len()], ROLES[number / TEAMS.len()])
}

/// An endless stream of documents, in order of time.
#[derive(Debug)]
pub struct Logs {
    rng: Rng,
    services: Zipf,
    millis: u64,
}

/// One document.
#[derive(Debug)]
pub struct Log {
    /// Its time.
    pub millis: u64,
    /// Its `trace_id`, which three in ten have.
    pub trace_id: Option<u64>,
    /// Its text.
    pub json: String,
}

impl Logs {
    /// The same seed gives the same documents.
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), services: Zipf::new(SERVICES, 1.0), millis: START_MILLIS }
    }

    fn message(&mut self) -> String {
        let (number, small) = (self.rng.u32(..2500), self.rng.u32(1..200));
        match self.rng.u32(..12) {
            0..=2 => format!("request served in {small} ms"),
            3 => format!("upstream timed out after {number} ms"),
            4 => format!("reserved sku_{number} for checkout"),
            5 => format!("customer {number} signed in with a passkey"),
            6 => format!("queue depth is {small}, draining"),
            7 => format!("Платёж {number} принят банком"),
            8 => "health probe passed".to_owned(),
            9 => format!("retrying the call, attempt {}", small % 5),
            10 => "price list reloaded from the primary".to_owned(),
            _ => format!("parcel {number} left the depot"),
        }
    }
}

impl Iterator for Logs {
    type Item = Log;

    fn next(&mut self) -> Option<Log> {
        self.millis += self.rng.u64(..36);
        let time = Timestamp::from_millisecond(self.millis.try_into().ok()?).ok()?;
        let level = match self.rng.u32(..100) {
            0..80 => "info",
            80..93 => "debug",
            93..98 => "warn",
            _ => "error",
        };
        let (team, role) = service(self.services.sample(&mut self.rng));
        let (pod, message) = (self.rng.u32(..12), self.message());
        let mut json = format!(
            r#"{{"timestamp":"{time:.3}","level":"{level}","service":"{team}-{role}","k8s":{{"namespace":"{team}","pod":"{team}-{role}-{pod:02}"}},"message":"{message}""#
        );
        if self.rng.u32(..10) < 4 {
            let status =
                self.rng.choice([200, 200, 200, 200, 200, 200, 201, 302, 404, 500, 503])?;
            let (version, resource, id) =
                (self.rng.u32(1..=2), self.rng.choice(RESOURCES)?, self.rng.u32(..300));
            json += &format!(r#","status":{status},"uri":"/shop/v{version}/{resource}/{id}""#);
        }
        let trace_id = (self.rng.u32(..10) < 3).then(|| self.rng.u64(..));
        json.extend(trace_id.map(|id| format!(r#","trace_id":"{id:016x}""#)));
        json.push('}');
        Some(Log { millis: self.millis, trace_id, json })
    }
}
