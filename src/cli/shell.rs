//! What differs between shells: who expands wildcards, and how a word is quoted.

use crate::{Error, Result};
use std::path::PathBuf;

/// The `paths`, with each pattern of `*` and `?` replaced by its matches, in order. Windows'
/// shells leave that to the program. A path that exists is never a pattern.
pub fn expand_wildcards(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let options = glob::MatchOptions {
        case_sensitive: !cfg!(windows),
        require_literal_separator: true,
        require_literal_leading_dot: true,
    };
    let mut expanded = Vec::new();
    for path in paths {
        // Windows' long paths begin with a question mark that is no wildcard.
        let is_pattern = |text: &&str| text.trim_start_matches(r"\\?\").contains(['*', '?']);
        let Some(text) = path.to_str().filter(is_pattern).filter(|_| !path.exists()) else {
            expanded.push(path.clone());
            continue;
        };
        let matches = glob::glob_with(&text.replace('[', "[[]"), options);
        let before = expanded.len();
        for found in matches.map_err(|error| Error::file(path, error.msg))? {
            expanded
                .push(found.map_err(|error| Error::file(error.path(), error.error().to_string()))?);
        }
        if expanded.len() == before {
            return Err(Error::file(path, "no file matches this pattern"));
        }
    }
    Ok(expanded)
}

/// `word` as this system's shell needs it.
pub fn quoted(word: &str) -> Result<String> {
    if cfg!(windows) {
        return Ok(for_powershell(word));
    }
    // A list of weights needs no quotes, and reads better without.
    if word.contains(',') && word.chars().all(|c| c.is_ascii_digit() || ",.".contains(c)) {
        return Ok(word.into());
    }
    Ok(shlex::try_quote(word).map_err(Error::invalid)?.into_owned())
}

/// Double quotes are used where they are safe, since the older Command Prompt knows only those.
fn for_powershell(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || r"-_.:\/".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    if !word.contains(['$', '`', '"', '“', '”', '„']) {
        return format!("\"{word}\"");
    }
    let mut text = String::from("'");
    for c in word.chars() {
        if "'‘’‚‛".contains(c) {
            text.push(c);
        }
        text.push(c);
    }
    text + "'"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powershell_is_given_names_as_text() {
        for (word, expected) in [
            (r"C:\trip\a.jpg", r"C:\trip\a.jpg"),
            ("--natural", "--natural"),
            ("1,3", r#""1,3""#),
            (
                "Ann's day & night (2).jpg",
                r#""Ann's day & night (2).jpg""#,
            ),
            ("$(calc) Ann’s `n'.jpg", "'$(calc) Ann’’s `n''.jpg'"),
            ("a“;b.jpg", "'a“;b.jpg'"),
        ] {
            assert_eq!(for_powershell(word), expected);
        }
    }

    #[test]
    fn wildcards_match_in_order_and_brackets_are_plain() {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("[2020] trip");
        std::fs::create_dir(&folder).unwrap();
        for name in ["b.jpg", "a.jpg", "._a.jpg", "c.png"] {
            std::fs::write(folder.join(name), "").unwrap();
        }
        let found =
            expand_wildcards(&["?.png", "*.jpg", "absent.jpg"].map(|name| folder.join(name)));
        let expected = ["c.png", "a.jpg", "b.jpg", "absent.jpg"].map(|name| folder.join(name));
        assert_eq!(found.unwrap(), expected);

        let error = expand_wildcards(&[folder.join("*.tif")]).unwrap_err();
        assert!(
            error
                .to_string()
                .ends_with("*.tif: no file matches this pattern")
        );
    }
}
