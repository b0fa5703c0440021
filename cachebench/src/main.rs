//! Fracache's benchmarks, and a replayer of cache traces and of searches.
#![forbid(unsafe_code)]
#![expect(clippy::print_stdout, clippy::print_stderr, reason = "a command")]

mod combine;
mod curve;
mod measure;
mod replay;
mod report;
mod store;
mod suites;
mod trace;

use clap::Parser;
use std::process::ExitCode;

#[global_allocator]
static HEAP: testkit::heap::Counting = testkit::heap::Counting;

/// Fracache's benchmarks, and a replayer of cache traces and of searches.
#[derive(Parser)]
#[command(version)]
enum Command {
    Trace(trace::Args),
    Replay(replay::Args),
    #[command(hide = true)]
    ReplayJob,
    #[command(hide = true)]
    DiskVictim(suites::Victim),
    Bench(suites::Args),
    Combine(combine::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Trace(args) => trace::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::ReplayJob => replay::serve_job(),
        Command::DiskVictim(args) => suites::serve_victim(&args),
        Command::Bench(args) => suites::run(&args),
        Command::Combine(args) => combine::run(&args),
    };
    let is_closed_pipe = |error: &anyhow::Error| {
        error
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    };
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            eprintln!("cachebench: error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
