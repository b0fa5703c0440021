//! The checks on the oldest Rust that we support, and on platforms other than the host's.

use crate::process::{Run, command, target_dir};
use anyhow::{Result, ensure};
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

const OLDEST_RUST: &str = "1.88";
const FOR_OLDEST_RUST: &str = "-p cache-core -p moka-compat -p block-cache -p memory-watch";
const PORTABLE: &str = "-p series-cache -p shard-cache";
/// The other crates that read files need a C compiler for the target, to build zstd.
const FOR_UNIX: &str = "-p page-cache";

/// A Rust toolchain: the one whose `bin` folder a variable names, or else the one on the path.
struct Toolchain(Option<PathBuf>);

impl Toolchain {
    fn named_by(variable: &str) -> Self {
        Self(env::var_os(variable).map(PathBuf::from))
    }

    fn tool(&self, name: &str) -> PathBuf {
        self.0.clone().unwrap_or_default().join(name)
    }

    fn cargo(&self, args: &str) -> Command {
        let mut cargo = command(self.tool("cargo"), args);
        cargo.env("RUSTC", self.tool("rustc"));
        cargo.env("CARGO_TARGET_DIR", target_dir().join("platforms"));
        cargo
    }

    /// Builds the standard library too, if the toolchain has none for that target.
    fn cargo_for(&self, target: &str, args: &str) -> Result<Command> {
        let print = format!("--print target-libdir --target {target}");
        let library = command(self.tool("rustc"), &print).read()?;
        let mut cargo = self.cargo(args);
        cargo.args(["--locked", "--target", target]);
        if !Path::new(library.trim()).exists() {
            cargo.arg("-Zbuild-std").env("RUSTC_BOOTSTRAP", "1");
        }
        Ok(cargo)
    }
}

pub(crate) fn oldest_rust() -> Result<()> {
    let rust = Toolchain::named_by("FRACACHE_OLDEST_RUST");
    let version = command(rust.tool("rustc"), "--version").read()?;
    ensure!(
        version.starts_with(&format!("rustc {OLDEST_RUST}.")),
        "FRACACHE_OLDEST_RUST must name the `bin` folder of Rust {OLDEST_RUST}, as it does in .ci/run"
    );
    rust.cargo(&format!("check --locked --all-features {FOR_OLDEST_RUST}")).run()
}

pub(crate) fn check() -> Result<()> {
    let rust = Toolchain::named_by("FRACACHE_CROSS_RUST");
    for (target, more) in [
        ("aarch64-apple-darwin", FOR_UNIX),
        ("i686-unknown-linux-gnu", FOR_UNIX),
        ("x86_64-pc-windows-msvc", ""),
    ] {
        let check = format!("check --all-features {FOR_OLDEST_RUST} {PORTABLE} {more}");
        rust.cargo_for(target, &check)?.env("CARGO_ENCODED_RUSTFLAGS", "-Dwarnings").run()?;
    }
    let wasm = rust.cargo_for("wasm32-unknown-unknown", "check -p cache-core")?.output()?;
    let said = String::from_utf8_lossy(&wasm.stderr);
    ensure!(said.contains("cache-core needs a clock"), "wasm32 is not refused clearly:\n{said}");
    Ok(())
}

pub(crate) fn test_on_aarch64() -> Result<()> {
    let test = "test -p cache-core -p index-format --lib --test stress --test suite";
    Toolchain::named_by("FRACACHE_CROSS_RUST")
        .cargo_for("aarch64-unknown-linux-gnu", test)?
        // These two simulate workloads on one thread, and take minutes under qemu.
        .args(["--", "--skip", "best_division::", "--skip", "close_to_lru::"])
        .env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", "aarch64-linux-gnu-gcc")
        .env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER", "qemu-aarch64")
        .env("QEMU_LD_PREFIX", "/usr/aarch64-linux-gnu")
        .env("STRESS_SECONDS", "3")
        .run()
}
