//! `frac`: search, seal, inspect and look after a folder of seq-db fractions.
#![forbid(unsafe_code)]

mod commands;
mod table;
mod terminal;
mod values;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{inspect, retain, seal, search, verify};
use std::io::{self, Write};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  frac seal --out store --mapping mapping.yaml logs.jsonl.gz
  frac search store 'level:error and message:timeout' --mapping mapping.yaml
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
    Seal(seal::Args),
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

/// A mistake in the arguments that only shows once they are used, such as a query's syntax.
#[derive(Debug)]
struct BadUsage(String);

impl std::fmt::Display for BadUsage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadUsage {}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Search(args) => search::run(&args),
        Command::Seal(args) => seal::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Retain(args) => retain::run(&args),
        Command::Completions { shell } => print_completions(shell),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            terminal::notice(format_args!("error: {error:#}"));
            ExitCode::from(if error.is::<BadUsage>() { 2 } else { 1 })
        }
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "frac", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
