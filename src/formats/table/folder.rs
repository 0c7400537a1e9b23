//! A folder of Parquet parts, as Spark, Dask and pyarrow write one table.

use super::is_parquet;
use frbary_core::{Error, Result, ensure};
use std::path::{Path, PathBuf};

/// Adds the parts in `folder` and in its partitions, which are folders named as `year=2024`.
fn gather(folder: &Path, takes_any: bool, parts: &mut Vec<PathBuf>) -> Result<()> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(|error| Error::io(folder, error))? {
        paths.push(entry.map_err(|error| Error::io(folder, error))?.path());
    }
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ensure!(
            name != "_delta_log",
            "a Delta table keeps deleted rows among its parts; export it as plain Parquet"
        );
        if path.is_dir() && name.contains('=') && !path.is_symlink() {
            gather(&path, takes_any, parts)?;
        } else if !name.starts_with(['.', '_']) {
            ensure!(
                !path.is_dir() && (takes_any || is_parquet(&path)),
                "{name} is neither a Parquet file nor a partition"
            );
            parts.push(path);
        }
    }
    Ok(())
}

/// In the order of their names.
pub(crate) fn parquet_parts(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut parts = Vec::new();
    gather(folder, is_parquet(folder), &mut parts)?;
    ensure!(!parts.is_empty(), "the folder holds no Parquet file");
    Ok(parts)
}

/// Whether it is a folder that is named as Parquet, or that holds nothing else.
pub(crate) fn is_parquet_folder(path: &Path) -> bool {
    path.is_dir() && (is_parquet(path) || parquet_parts(path).is_ok())
}
