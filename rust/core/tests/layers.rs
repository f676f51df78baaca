//! Data flows one way: each folder uses only those above it.

use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: [&str; 8] =
    ["error", "kernels", "driver", "data", "reduce", "bound", "search", "solve"];

fn sources(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| sources(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

/// The paths in `text` that reach past the first `allowed` layers, or might: by way of the crate's
/// root, or by more `super`s than the `depth` of modules below the layer.
fn violations(text: &str, allowed: usize, depth: usize) -> Vec<String> {
    let escape = "super::".repeat(depth + 1);
    let forbidden = |line: &&str| {
        let mut paths = line.split("crate::").skip(1);
        let known = |path: &str| {
            let first = path.split(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
            LAYERS[..allowed].contains(&first)
        };
        // An indented glob is in an inline module, and names the file around it.
        (line.contains(&escape) && !line.ends_with(" use super::*;")) || !paths.all(known)
    };
    text.lines().filter(forbidden).map(String::from).collect()
}

#[test]
fn each_folder_uses_only_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in sources(root.clone()).into_iter().filter(|file| !file.ends_with("lib.rs")) {
        let module = file.strip_prefix(&root).unwrap().with_extension("");
        let layer = LAYERS.iter().position(|layer| module.starts_with(layer));
        let layer = layer.unwrap_or_else(|| panic!("{file:?} is in no layer"));
        let depth = module.iter().filter(|&part| part != "mod").count() - 1;
        let found = violations(&fs::read_to_string(&file).unwrap(), layer + 1, depth);
        assert!(found.is_empty(), "{file:?} reaches below itself: {found:?}");
    }
}

#[test]
fn every_way_down_is_seen() {
    for line in
        ["use crate::solve::sites;", "crate::Rule", "use crate::{solve};", "super::super::x"]
    {
        assert_eq!(violations(line, 4, 1), [line]);
    }
    assert!(violations("use crate::data::points; use super::frame;", 4, 1).is_empty());
}

/// The files beside `file` that it names through `super::`.
fn siblings(file: &Path) -> Vec<PathBuf> {
    let text = fs::read_to_string(file).unwrap();
    let paths =
        text.split("super::").skip(1).map(|rest| rest.split([';', '(', ')']).next().unwrap());
    let firsts = paths.flat_map(|path| match path.strip_prefix('{') {
        Some(list) => list.split([',', '}']).collect(),
        None => vec![path],
    });
    let named = firsts.map(|path| file.with_file_name(path.trim().split("::").next().unwrap()));
    named.map(|path| path.with_extension("rs")).filter(|path| path.is_file()).collect()
}

#[test]
fn no_two_files_use_each_other() {
    let files = sources(Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    assert!(files.iter().map(|file| siblings(file).len()).sum::<usize>() > 100);
    for file in files.iter().filter(|file| !file.ends_with("mod.rs")) {
        for other in siblings(file) {
            assert!(!siblings(&other).contains(file), "{file:?} and {other:?} use each other");
        }
    }
}
