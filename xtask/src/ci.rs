//! The checks that every change must pass.

use crate::process::{Run, cargo, command, root, target_dir};
use crate::{install_check, metrics_check, module_order, platforms};
use anyhow::{Result, ensure};
use clap::ValueEnum;
use std::path::Path;
use std::time::Instant;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum Step {
    /// The order of cache-core's modules, rustfmt, the type check, clippy and rustdoc, with warnings denied
    Lint,
    /// Each optional feature alone, and the default dependencies of cache-core and frac-manager
    Features,
    /// The tests, and the examples that need no input
    Test,
    /// seq-db's own answers, if FRACACHE_STORES names a folder of stores; `later`, `active` and `vectors.jsonl` lie beside it
    Conformance,
    /// Remote fractions in a real MinIO, if `minio` is on the path
    Minio,
    /// The concurrent code under shuttle, and its atomics under loom
    Model,
    /// The seeded stress tests under AddressSanitizer
    Sanitizer,
    /// The type check with the oldest Rust that we support, whose `bin` folder FRACACHE_OLDEST_RUST names
    OldestRust,
    /// The type check for macOS, Windows and 32 bits, and the refusal of wasm32
    Platforms,
    /// The tests of cache-core and index-format on aarch64, under qemu
    Aarch64,
    /// The example service's metrics, through promtool
    Metrics,
    /// The demo and the quick benchmark, with no timing asserted
    Bench,
    /// `cargo xtask install-check`
    Install,
}

pub(crate) fn run(steps: &[Step]) -> Result<()> {
    for step in if steps.is_empty() { Step::value_variants() } else { steps } {
        let start = Instant::now();
        match step {
            Step::Lint => lint(),
            Step::Features => features(),
            Step::Test => test(),
            Step::Conformance => conformance(),
            Step::Minio => minio(),
            Step::Model => model(),
            Step::Sanitizer => sanitizer(),
            Step::OldestRust => platforms::oldest_rust(),
            Step::Platforms => platforms::check(),
            Step::Aarch64 => platforms::test_on_aarch64(),
            Step::Metrics => metrics_check::run(),
            Step::Bench => bench(),
            Step::Install => install_check::run(),
        }?;
        eprintln!("== {step:?}: done in {:.0} s", start.elapsed().as_secs_f64());
    }
    Ok(())
}

fn lint() -> Result<()> {
    module_order::check(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../cache-core/src"))?;
    cargo("fmt --all --check").run()?;
    cargo("check --locked --workspace --all-targets --all-features").run()?;
    cargo("clippy --workspace --all-targets --all-features -- --deny warnings").run()?;
    cargo("doc --workspace --no-deps --all-features").env("RUSTDOCFLAGS", "--deny warnings").run()
}

fn features() -> Result<()> {
    for package in ["cache-core", "frac-manager"] {
        cargo(&format!("check --package {package}")).run()?;
        cargo(&format!("check --package {package} --features prometheus")).run()?;
    }
    for features in ["sync", "future", "sync,logging"] {
        cargo(&format!("clippy --package moka-compat --features {features} -- --deny warnings"))
            .run()?;
    }
    let tree = cargo("tree --package cache-core --edges normal,build --prefix none").read()?;
    let unwanted = tree.lines().find(|line| {
        ["tokio", "serde", "cc ", "prometheus"].iter().any(|name| line.starts_with(name))
    });
    ensure!(unwanted.is_none(), "cache-core depends on {unwanted:?}");
    let tree = cargo("tree --package frac-manager --edges normal,build --prefix none").read()?;
    ensure!(!tree.contains("object_store"), "frac-manager depends on object_store");
    let tree = cargo("tree --package cachebench --depth 1 --prefix none").read()?;
    // Only a package that is not from the registry has its source after its version.
    let is_real_moka = |line: &str| line.starts_with("moka v") && !line.contains('(');
    ensure!(tree.lines().any(is_real_moka), "cachebench does not measure the real moka");
    Ok(())
}

fn test() -> Result<()> {
    cargo("test --workspace").run()?;
    for example in [
        "file_blocks",
        "ingest",
        "vectors",
        "make_room",
        "table_reader",
        "search_a_bucket",
        "one_budget",
    ] {
        command(target_dir().join("debug/examples").join(example), "").run()?;
    }
    Ok(())
}

fn conformance() -> Result<()> {
    let Some(stores) = std::env::var_os("FRACACHE_STORES") else {
        eprintln!("skipped: FRACACHE_STORES is not set");
        return Ok(());
    };
    let mut command = cargo("test --workspace --test seq_db_conformance -- --ignored");
    for (input, test) in
        [("later", "later_formats::"), ("active", "active::"), ("vectors.jsonl", "vectors::")]
    {
        if !Path::new(&stores).join("..").join(input).exists() {
            eprintln!("skipped in part: there is no `{input}` beside FRACACHE_STORES");
            command.args(["--skip", test]);
        }
    }
    command.run()
}

fn minio() -> Result<()> {
    if command("minio", "--version").output().is_err() {
        eprintln!("skipped: there is no `minio` on the path");
        return Ok(());
    }
    // With `--workspace`, it is the build that the tests have made already.
    let test = cargo("test --workspace --test suite -- --ignored minio::");
    command(root().join(".ci/with-minio"), "").arg(test.get_program()).args(test.get_args()).run()
}

fn model() -> Result<()> {
    let checkers = [
        ("shuttle", "--package cache-core --package shard-cache --test model*", ""),
        ("cache_loom", "--package cache-core --lib", "loom_tests"),
    ];
    for (checker, targets, tests) in checkers {
        for action in [
            format!("clippy {targets} --profile test -- --deny warnings"),
            format!("test {targets} {tests}"),
        ] {
            cargo(&action)
                .env("RUSTFLAGS", format!("--cfg {checker}"))
                .env("CARGO_TARGET_DIR", target_dir().join(checker))
                .run()?;
        }
    }
    Ok(())
}

fn sanitizer() -> Result<()> {
    // Naming the target keeps the sanitizer out of build scripts.
    let host = command("rustc", "--print host-tuple").read()?;
    cargo(&format!("test --package cache-core --package block-cache --test stress --target {host}"))
        // Sanitizers are not stable yet.
        .env("RUSTC_BOOTSTRAP", "1")
        .env("RUSTFLAGS", "-Zsanitizer=address --cfg cache_stress --cfg cache_asan")
        .env("CARGO_TARGET_DIR", target_dir().join("sanitizer"))
        .env("STRESS_SECONDS", "24")
        .run()
}

/// Runs the tests' build of the demo and the benchmarks, since an optimised one would take longer than they do.
fn bench() -> Result<()> {
    cargo("test --workspace --no-run").run()?;
    command(target_dir().join("debug/examples/demo"), "").run()?;
    command(target_dir().join("debug/cachebench"), "bench --quick --out")
        .arg(target_dir().join("ci-bench"))
        .run()?;
    cargo("test --workspace --bench micro").run()
}
