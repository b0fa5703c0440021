//! The `moka` suite: one program built on moka and on moka-compat, with their default hashers.

use super::access::{Access, CallByCall, Calls, Subject};
use super::cases::{EVICTING, RESIDENT};
use super::keys::{HashedKey, Request};
use super::trial::{Named, warm};
use super::values::{Small, Value};
use super::workers::Workers;
use super::workload::Workload;
use crate::measure::{Samples, interleave_with};
use crate::report::Section;
use crate::suites::Args;
use anyhow::Result;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use testkit::heap::Meter;

const NAMES: [&str; 2] = ["moka-compat", "moka"];
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy)]
enum Kind {
    Plain,
    TimeToLive,
    TimeToIdle,
    Async,
}

const GETS: Workload = Workload { access: Access::Aside, ..RESIDENT };
const CASES: [(&str, Kind, Workload); 8] = [
    ("hit", Kind::Plain, GETS),
    ("ttl-hit", Kind::TimeToLive, GETS),
    ("tti-hit", Kind::TimeToIdle, GETS),
    ("evict", Kind::Plain, EVICTING),
    ("aside-evict", Kind::Plain, Workload { access: Access::Aside, ..EVICTING }),
    ("ttl-evict", Kind::TimeToLive, EVICTING),
    ("async-hit", Kind::Async, GETS),
    ("async-evict", Kind::Async, EVICTING),
];

/// The program, on the library of that name.
macro_rules! program {
    ($module:ident, $library:ident) => {
        mod $module {
            use super::*;
            use $library::{future, sync};

            struct Blocking(sync::Cache<String, Arc<Small>>);
            struct Async(future::Cache<String, Arc<Small>>);

            fn blocking<V: Value>(kind: Kind, room: usize) -> sync::Cache<String, V> {
                let builder = sync::Cache::builder().max_capacity(room as u64);
                match kind {
                    Kind::TimeToLive => builder.time_to_live(HOUR).build(),
                    Kind::TimeToIdle => builder.time_to_idle(HOUR).build(),
                    Kind::Plain | Kind::Async => builder.build(),
                }
            }

            pub(super) fn subject(kind: Kind, room: usize) -> Box<dyn Subject<String>> {
                match kind {
                    Kind::Async => Box::new(CallByCall(Async(future::Cache::new(room as u64)))),
                    _ => Box::new(CallByCall(Blocking(blocking(kind, room)))),
                }
            }

            /// The heap of a full cache that has seen `keys`, less the keys' text. All its
            /// entries share one value.
            pub(super) fn bytes_per_entry(kind: Kind, room: u32, keys: u32) -> f64 {
                let (value, meter) = (Arc::<Small>::load(0), Meter::start());
                let cache = blocking(kind, room as usize);
                for number in 0..keys {
                    cache.insert(<String as HashedKey>::new(number).as_str().into(), value.clone());
                }
                cache.run_pending_tasks();
                meter.bytes() as f64 / cache.entry_count() as f64 - String::HEAP_BYTES as f64
            }

            impl Calls<String> for Blocking {
                fn look_up(&self, request: &Request<String>) -> Option<u8> {
                    Some(self.0.get(&request.key)?.first_byte())
                }

                fn store(&self, request: &Request<String>) -> u8 {
                    self.0.insert(request.key.clone(), Value::load(request.index));
                    request.index as u8
                }

                fn load_through(&self, request: &Request<String>, misses: &mut u64) -> u8 {
                    self.0.get_with_by_ref(&request.key, || load(request, misses)).first_byte()
                }
            }

            impl Calls<String> for Async {
                fn look_up(&self, request: &Request<String>) -> Option<u8> {
                    Some(spin_on(self.0.get(&request.key))?.first_byte())
                }

                fn store(&self, request: &Request<String>) -> u8 {
                    spin_on(self.0.insert(request.key.clone(), Value::load(request.index)));
                    request.index as u8
                }

                fn load_through(&self, request: &Request<String>, misses: &mut u64) -> u8 {
                    let init = async { load(request, misses) };
                    spin_on(self.0.get_with_by_ref(&request.key, init)).first_byte()
                }
            }
        }
    };
}

program!(ours, moka_compat);
program!(theirs, moka);

pub(in crate::suites) fn run(args: &Args, section: &mut Section) -> Result<()> {
    for (name, kind, workload) in CASES {
        for threads in [1, 2] {
            measure_rates(args, &format!("{name}-{threads}"), kind, &workload, threads, section)?;
        }
    }
    for (name, kind) in
        [("plain", Kind::Plain), ("ttl", Kind::TimeToLive), ("tti", Kind::TimeToIdle)]
    {
        // Tables double, so the sizes fall on both sides of a doubling.
        for &room in args.pick(&[5000][..], &[75_000, 100_000, 140_000]) {
            for (state, keys) in [("fresh", room), ("churned", 5 * room)] {
                let measure = [ours::bytes_per_entry, theirs::bytes_per_entry];
                let bytes = measure.map(|measure| Samples::from(measure(kind, room, keys)));
                let row = format!("{name}-{state}-{room}");
                section.record_each(&row, &NAMES, &bytes, "bytes/entry");
                section.record(&row, NAMES[0], bytes[0].ratio_to(&bytes[1]), "memory over moka's");
            }
        }
    }
    Ok(())
}

fn measure_rates(
    args: &Args,
    row: &str,
    kind: Kind,
    workload: &Workload,
    threads: usize,
    section: &mut Section,
) -> Result<()> {
    let build = |workload: &Workload| -> Vec<Named<String>> {
        let subjects = [ours::subject, theirs::subject].map(|build| build(kind, workload.room));
        NAMES.map(str::to_owned).into_iter().zip(subjects).collect()
    };
    let workers = Workers::new(threads)?;
    let trials = workers.on_one(|| warm(workload, args.quick, build))?;
    let slice = Duration::from_millis(args.pick(3, 60));
    let outcomes =
        interleave_with(args.rounds(1, 7), trials.len(), |at| Ok(trials[at].run(&workers, slice)))?;
    let (mut rates, mut hits) = (Vec::new(), Vec::new());
    for rounds in &outcomes {
        rates.push(Samples(rounds.iter().map(|round| round.million_per_second).collect()));
        hits.push(Samples(rounds.iter().map(|round| round.hit_percent).collect()));
    }
    section.record_each(row, &NAMES, &rates, "Mops/s");
    section.record(row, NAMES[0], rates[0].ratio_to(&rates[1]), "ratio to moka");
    if workload.evicts() {
        section.record_each(row, &NAMES, &hits, "% hits");
    }
    Ok(())
}

fn load(request: &Request<String>, misses: &mut u64) -> Arc<Small> {
    *misses += 1;
    Value::load(request.index)
}

/// No runtime is timed: a future that waits for another thread is simply polled again.
fn spin_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}
