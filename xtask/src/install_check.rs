//! Uses the project as a stranger would, outside the checkout.

use crate::process::{Run, cargo, command, root, target_dir};
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const LIBRARIES: [&str; 12] = [
    "cache-core",
    "index-format",
    "sealed-index",
    "frac-manager",
    "extras/frac-text",
    "extras/block-cache",
    "extras/frac-remote",
    "extras/page-cache",
    "extras/series-cache",
    "extras/shard-cache",
    "extras/moka-compat",
    "extras/memory-watch",
];
const VERSION: &str = env!("CARGO_PKG_VERSION");

struct Outside {
    dir: PathBuf,
    git_url: String,
}

pub(crate) fn run() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let outside =
        Outside { dir: dir.path().to_owned(), git_url: format!("file://{}", root().display()) };
    if !command("git", "status --porcelain").read()?.is_empty() {
        eprintln!("note: the checks by git URL see only what is committed");
    }
    outside
        .cargo("install --debug --locked --root by-git frac-cli --git")
        .arg(&outside.git_url)
        .run()?;
    outside.try_frac("by-git")?;
    outside.install_from_packages()?;
    outside.try_frac("by-package")?;
    LIBRARIES.iter().try_for_each(|library| outside.run_readme_example(library))?;
    outside.patch_moka_of_a_dependency()?;
    outside.keep_model_checkers_from_users()
}

fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl Outside {
    /// All builds share one folder, so that each dependency is compiled once.
    fn cargo(&self, args: &str) -> Command {
        let mut command = cargo(args);
        command
            .current_dir(&self.dir)
            .env("CARGO_TARGET_DIR", target_dir().join("install-check"))
            .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0");
        command.env("CARGO_PROFILE_DEV_DEBUG", "false");
        command
    }

    fn install_from_packages(&self) -> Result<()> {
        // The install below builds the packages, which is all that verifying them would do.
        cargo("package --workspace --allow-dirty --no-verify").run()?;
        let mut install =
            self.cargo(&format!("install --debug --root by-package --path frac-cli-{VERSION}"));
        for name in LIBRARIES.map(name_of).into_iter().chain(["frac-cli"]) {
            let package = target_dir().join(format!("package/{name}-{VERSION}.crate"));
            command("tar", "-xmzf").arg(package).current_dir(&self.dir).run()?;
        }
        for name in LIBRARIES.map(name_of) {
            install.arg("--config").arg(format!("patch.crates-io.{name}.path='{name}-{VERSION}'"));
        }
        install.run()
    }

    fn try_frac(&self, installed: &str) -> Result<()> {
        let dir = self.dir.join(installed);
        let frac = |args: &str| command(dir.join("bin/frac"), args).current_dir(&dir).read();
        fs::write(dir.join("logs.jsonl"), "{\"level\":\"info\"}\n{\"level\":\"error\"}\n")?;
        frac("seal --out store logs.jsonl")?;
        let found = frac("search store level:error")?;
        ensure!(found == "{\"level\":\"error\"}\n", "the installed frac found {found:?}");
        Ok(())
    }

    /// Writes a package, and returns its folder.
    fn package(&self, name: &str, dependencies: &str, file: &str, code: &str) -> Result<PathBuf> {
        let dir = self.dir.join(name);
        fs::create_dir_all(dir.join("src"))?;
        let head = format!("[package]\nname = \"{name}\"\nedition = \"2024\"\n");
        fs::write(dir.join("Cargo.toml"), format!("{head}\n[dependencies]\n{dependencies}\n"))?;
        fs::write(dir.join("src").join(file), code)?;
        // The workspace's versions, so that a new release elsewhere cannot fail this check.
        fs::copy(root().join("Cargo.lock"), dir.join("Cargo.lock"))?;
        Ok(dir)
    }

    fn run_readme_example(&self, library: &str) -> Result<()> {
        let (name, url) = (name_of(library), &self.git_url);
        let dependency = if name == "moka-compat" {
            let features = r#"features = ["sync", "future"]"#;
            format!(r#"moka = {{ package = "{name}", git = "{url}", {features} }}"#)
        } else {
            format!(r#"{name} = {{ git = "{url}" }}"#)
        };
        let code = first_example(&root().join(library).join("README.md"))?;
        let dir = self.package(&format!("uses-{name}"), &dependency, "main.rs", &code)?;
        self.cargo("run --quiet").current_dir(dir).run()
    }

    /// The program hands a cache to its dependency, which says whose it is.
    fn patch_moka_of_a_dependency(&self) -> Result<()> {
        const LIBRARY: &str = "pub fn maker(cache: &moka::sync::Cache<u8, u8>) -> &'static str {
            std::any::type_name_of_val(cache)
        }";
        const PROGRAM: &str = r#"fn main() {
            print!("{}", library::maker(&moka::sync::Cache::new(10)));
        }"#;
        let moka = r#"moka = { version = "0.12", features = ["sync", "future"] }"#;
        self.package("library", moka, "lib.rs", LIBRARY)?;
        let dependencies = format!(
            "library.path = '../library'\n{moka}\n[patch.crates-io]\nmoka.git = '{}'",
            self.git_url
        );
        let dir = self.package("patches-moka", &dependencies, "main.rs", PROGRAM)?;
        let maker = self.cargo("run --quiet").current_dir(dir).read()?;
        ensure!(maker.starts_with("moka_compat::"), "the dependency has {maker}");
        Ok(())
    }

    fn keep_model_checkers_from_users(&self) -> Result<()> {
        for name in ["cache-core", "shard-cache"] {
            let dir = self.dir.join(format!("uses-{name}"));
            self.cargo("run --quiet").current_dir(&dir).env("RUSTFLAGS", "--cfg shuttle").run()?;
            let lock = fs::read_to_string(dir.join("Cargo.lock"))?;
            let has_checker = lock.contains("\"shuttle\"") || lock.contains("\"loom\"");
            ensure!(!has_checker, "a user of {name} has a model checker in their lock file");
        }
        Ok(())
    }
}

fn first_example(readme: &Path) -> Result<String> {
    let text = fs::read_to_string(readme)?;
    let code = text
        .split_once("```rust\n")
        .and_then(|(_, rest)| rest.split_once("```"))
        .context("no Rust example")?
        .0;
    Ok(code.to_owned())
}
