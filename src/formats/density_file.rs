//! Densities as images and arrays, in and out.
//!
//! In an array, axis `k` is coordinate `k`. In an image, x runs right and y runs up.

use super::point_file::write_csv_row;
use super::table::archive::{self, Archive};
use super::{PointFormat, Reading, Table, npy};
use frbary_core::formats::{atomic, extension};
use frbary_core::{Bounds, Error, Histogram, Lattice, Result, ensure};
use frbary_photo::Photo;
use frbary_photo::formats::picture;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

/// How to read an image or array as mass.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DensityOptions {
    /// The box that it covers. By default cells are square and the longest side runs from 0 to 1.
    pub extent: Option<Bounds>,
    /// Whether dark is mass, as in ink on paper.
    pub dark_on_light: bool,
    /// Whether a two-dimensional array holds an image's rows, from the top.
    pub as_image: bool,
}

fn upright(rows: npy::Array) -> Result<npy::Array> {
    let [height, width] = rows.shape[..] else {
        return Err(Error::invalid("as_image needs a two-dimensional array"));
    };
    let values = (0..width * height)
        .map(|cell| rows.values[(height - 1 - cell % height) * width + cell / height])
        .collect();
    Ok(npy::Array {
        shape: vec![width, height],
        values,
    })
}

/// Refuses too many cells before it reads any.
fn read_cells(array: npy::Opened) -> Result<npy::Array> {
    ensure!(
        array.count() <= Lattice::MAX_CELLS,
        "an array of {:?} is past the limit of {} cells for a density",
        array.shape,
        Lattice::MAX_CELLS
    );
    array.read()
}

fn read_array(path: &Path, options: &DensityOptions) -> Result<npy::Array> {
    let failed = |error: std::io::Error| Error::io(path, error);
    let mut file = BufReader::new(std::fs::File::open(path).map_err(failed)?);
    let start = file.fill_buf().map_err(failed)?;
    let mut array = if start.starts_with(npy::MAGIC) {
        read_cells(npy::open(file)?)?
    } else if start.starts_with(archive::MAGIC) {
        let mut archive = Archive::new(file)?;
        let count = archive.names.len();
        ensure!(
            count == 1,
            "a density needs an .npz of one array, not {count}"
        );
        read_cells(archive.open(0)?)?
    } else {
        let table = Table::read(path, &Reading::default())?;
        ensure!(
            table.warnings().is_empty(),
            "a density must be a plain array of numbers: {}",
            table.warnings().join("; ")
        );

        let table = table.points();
        let shape = if table.dim() == 1 {
            vec![table.len()]
        } else {
            vec![table.len(), table.dim()]
        };
        npy::Array {
            shape,
            values: table.values().to_vec(),
        }
    };

    if options.dark_on_light {
        let lightest = array.values.iter().copied().fold(0.0, f64::max);
        array
            .values
            .iter_mut()
            .for_each(|value| *value = lightest - *value);
    }

    if options.as_image {
        upright(array)
    } else {
        Ok(array)
    }
}

/// Reads an image's brightness, or an `.npy` or text array, as a density.
pub fn read_density(path: &Path, options: &DensityOptions) -> Result<Histogram> {
    let read = || {
        let array = if PointFormat::is_input(path) {
            read_array(path, options)?
        } else {
            let photo = Photo::read(path)?;
            let (width, height) = photo.size();
            ensure!(
                width * height <= Lattice::MAX_CELLS,
                "{width} by {height} pixels is past the limit of {} for a density",
                Lattice::MAX_CELLS
            );

            let mass = |index: usize| {
                let (grey, alpha) = photo.grey(index);
                f64::from(
                    alpha
                        * if options.dark_on_light {
                            1.0 - grey
                        } else {
                            grey
                        },
                )
            };
            upright(npy::Array {
                shape: vec![height, width],
                values: (0..width * height).map(mass).collect(),
            })?
        };

        let longest = array.shape.iter().copied().max().unwrap_or(1) as f64;
        ensure!(!array.values.is_empty(), "the array is empty");
        let bounds = options.extent.clone().unwrap_or_else(|| Bounds {
            lower: vec![0.0; array.shape.len()],
            upper: array
                .shape
                .iter()
                .map(|&side| side as f64 / longest)
                .collect(),
        });
        Histogram::new(Lattice::new(bounds, array.shape)?, array.values)
    };
    read().map_err(|error| error.in_file(path))
}

impl PointFormat {
    /// Whether the extension is one of numbers, not of an image.
    pub(crate) fn is_input(path: &Path) -> bool {
        [
            "npy", "npz", "csv", "tsv", "txt", "dat", "data", "xyz", "gz", "ply", "xlsx", "fcs",
            "lmd", "parquet", "pq", "feather", "arrow", "h5ad",
        ]
        .contains(&extension(path).as_str())
            || super::is_parquet_folder(path)
    }
}

/// Writes one value for each point, as `.npy` or `.csv`.
pub fn write_values(path: &Path, values: &[f64]) -> Result<()> {
    match extension(path).as_str() {
        "npy" => atomic::write(path, |out| {
            npy::write(out, &[values.len()], values.iter().copied())
        }),
        "csv" => atomic::write(path, |out| {
            values
                .iter()
                .try_for_each(|&value| write_csv_row(&mut *out, [value]))
        }),
        _ => Err(Error::file(
            path,
            "values at points go to .npy or .csv; a picture needs a grid",
        )),
    }
}

/// Writes a log-density on a lattice: an `.npy` array of its shape, `.csv` rows of a cell's centre
/// and value, or a `.png` of the density summed over all but the first two axes.
pub fn write_density_grid(path: &Path, lattice: &Lattice, log_density: &[f64]) -> Result<()> {
    ensure!(
        log_density.len() == lattice.cells(),
        "there are {} values for {} cells",
        log_density.len(),
        lattice.cells()
    );

    match extension(path).as_str() {
        "npy" => atomic::write(path, |out| {
            npy::write(out, lattice.shape(), log_density.iter().copied())
        }),
        "csv" => atomic::write(path, |out| {
            writeln!(
                out,
                "{}log_density",
                (1..=lattice.dim())
                    .map(|axis| format!("x{axis},"))
                    .collect::<String>()
            )?;
            lattice
                .centres()
                .rows()
                .zip(log_density)
                .try_for_each(|(centre, value)| {
                    write_csv_row(&mut *out, centre.iter().chain([value]).copied())
                })
        }),
        "png" => {
            let top = log_density.iter().copied().fold(f64::MIN, f64::max);
            let masses: Vec<f64> = log_density
                .iter()
                .map(|value| (value - top).exp())
                .collect();
            atomic::write(path, |out| {
                picture::write_png(out, &picture::of_masses(lattice, &masses, 512).into())
            })
        }
        _ => Err(Error::file(path, "the name must end in .npy, .csv or .png")),
    }
}
