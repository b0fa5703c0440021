//! `frac`: search, seal, inspect and look after a folder of seq-db fractions.
#![forbid(unsafe_code)]

mod advice;
mod chart;
mod commands;
mod failure;
mod input;
mod mappings;
mod table;
mod terminal;
mod values;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{count, get, inspect, mapping, retain, seal, search, verify};
use std::io::{self, Write};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  frac seal --out store --infer-mapping app.jsonl
  frac search store 'message:timeout and status:>=500' --since 1h
  frac count store 'level:error' --by service
  frac count store 'level:error' --every 5m
  frac inspect store
  frac verify store
  frac retain store --max-age 30d --dry-run

Exit codes: 0 for success, 1 for a failure, 2 for bad usage.";

/// Search, seal, inspect and look after a folder of seq-db fractions.
#[derive(Parser)]
#[command(name = "frac", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Search(search::Args),
    Count(count::Args),
    Get(get::Args),
    Seal(seal::Args),
    Mapping(mapping::Args),
    Inspect(inspect::Args),
    Verify(verify::Args),
    Retain(retain::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(frac completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let result = match parse_arguments().command {
        Command::Search(args) => search::run(&args),
        Command::Count(args) => count::run(&args),
        Command::Get(args) => get::run(&args),
        Command::Seal(args) => seal::run(&args),
        Command::Mapping(args) => mapping::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Retain(args) => retain::run(&args),
        Command::Completions { shell } => print_completions(shell),
    };
    result.map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS)
}

/// The parser quotes a wrong argument as it is, so its message is made from printable copies.
fn parse_arguments() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        let printable = std::env::args_os().map(|arg| terminal::printable(&arg.to_string_lossy()));
        match Cli::try_parse_from(printable) {
            Err(printable) => printable.exit(),
            Ok(_) => clap::Error::new(error.kind()).exit(),
        }
    })
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "frac", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
