//! Checks that each module of cache-core uses only those that its `lib.rs` declares in earlier groups.

use anyhow::{Context, Result, ensure};
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// What each name at the crate's root stands for.
struct Order {
    group_by_module: HashMap<String, usize>,
    module_by_export: HashMap<String, String>,
}

pub(crate) fn check(src: &Path) -> Result<()> {
    let order = Order::parse(&fs::read_to_string(src.join("lib.rs"))?);
    let mut faults = Vec::new();
    for file in rust_files(src)? {
        let first = file.strip_prefix(src)?.iter().next().context("no file name")?;
        let module = first.to_string_lossy().trim_end_matches(".rs").to_owned();
        for name in order.forbidden_uses(&module, &fs::read_to_string(&file)?) {
            faults.push(format!("{} uses `crate::{name}`", file.display()));
        }
    }
    ensure!(
        faults.is_empty(),
        "modules are used against the order of lib.rs:\n{}",
        faults.join("\n")
    );
    Ok(())
}

impl Order {
    /// Blank lines divide the groups.
    fn parse(lib: &str) -> Self {
        let (mut group_by_module, mut module_by_export) = (HashMap::new(), HashMap::new());
        for (group, text) in lib.split("\n\n").enumerate() {
            for statement in without_comments(text).split(';') {
                let words: Vec<&str> = words(statement).collect();
                match words[..] {
                    [.., "mod", module] => drop(group_by_module.insert(module.to_owned(), group)),
                    ["pub", "use", module, ref names @ ..] => module_by_export
                        .extend(names.iter().map(|&name| (name.to_owned(), module.to_owned()))),
                    _ => {}
                }
            }
        }
        Self { group_by_module, module_by_export }
    }

    fn forbidden_uses(&self, module: &str, source: &str) -> Vec<String> {
        let Some(own_group) = self.group_by_module.get(module) else { return Vec::new() };
        let is_forbidden = |name: &String| {
            let used = self.module_by_export.get(name).unwrap_or(name);
            used != module && self.group_by_module.get(used).is_some_and(|group| group >= own_group)
        };
        root_names(&without_comments(source)).into_iter().filter(is_forbidden).collect()
    }
}

/// What follows each `crate::`. Of a list in braces, that is the start of each item.
fn root_names(code: &str) -> Vec<String> {
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let items = match path.strip_prefix('{') {
            Some(list) => list.split(';').next().unwrap_or_default().split(',').collect(),
            None => vec![path],
        };
        names.extend(items.into_iter().filter_map(|item| words(item).next()).map(str::to_owned));
    }
    names
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn without_comments(source: &str) -> String {
    let lines = source.lines().map(|line| line.split("//").next().unwrap_or_default());
    lines.collect::<Vec<&str>>().join("\n")
}

fn rust_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in dir.read_dir()? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(rust_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(files)
}

#[test]
fn a_use_of_a_later_or_neighbouring_module_is_found() {
    let order =
        Order::parse("mod low;\n\nmod mid;\nmod peer;\n\npub mod top;\n\npub use top::{A, B};");
    let check =
        |source: &str, expected: &[&str]| assert_eq!(order.forbidden_uses("mid", source), expected);
    check("use crate::low::X;\nuse crate::mid::Y;\n/// [`crate::A`]", &[]);
    check("fn f() { crate::top::g() }", &["top"]);
    check("use crate::{\n    B,\n    low::X,\n    peer,\n};", &["B", "peer"]);
}
