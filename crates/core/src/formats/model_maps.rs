//! The inputs' maps inside a model file.

use super::tensors::Tensors;
use crate::error::{Result, ensure};
use crate::maps::TransportMap;
use crate::maps::map::{Joint, Shape};
use crate::maps::stages::cells::{Cells, Split};
use crate::maps::stages::columns::Column;
use crate::maps::stages::convex::{Convex, Gradients};
use crate::maps::stages::linear::Linear;
use crate::maps::stages::mixture::{Piece, Pieces};
use crate::maps::stages::pins::Pin;
use crate::maps::stages::quantiles::{Branch, Staircase};
use crate::maps::stages::range::Range;
use crate::measure::Lattice;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Frame, Points};
use crate::transport::GridMap;
use nalgebra::DMatrix;

/// The names of a [`Range`]'s boxes.
const RANGES: [&str; 4] = ["own", "barycenter", "near", "all"];

/// `value` as the number of one of `count` things.
fn index(value: f64, count: usize) -> Result<usize> {
    ensure!(
        (0.0..count as f64).contains(&value),
        "a map names a part that it lacks"
    );
    Ok(value as usize)
}

/// The rows that the first value of each gives to column `axis`, without that value.
fn of_axis(rows: &Points, axis: usize) -> impl Iterator<Item = &[f64]> {
    rows.rows()
        .filter(move |row| row[0] == axis as f64)
        .map(|row| &row[1..])
}

fn narrowed(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&x| x as f32).collect()
}

impl Tensors {
    fn put_rows(&mut self, name: &str, width: usize, values: &[f64]) {
        self.put64(name, &[values.len() / width, width], values);
    }

    fn rows(&self, name: &str, width: usize) -> Result<Points> {
        Ok(Points::collect(
            width,
            self.get(name, &[None, Some(width)])?.1,
        ))
    }

    fn put_matrix(&mut self, name: &str, matrix: &DMatrix<f32>) {
        self.put32(
            name,
            &[matrix.nrows(), matrix.ncols()],
            matrix.transpose().as_slice(),
        );
    }

    fn matrix(&self, name: &str, rows: Option<usize>, columns: usize) -> Result<DMatrix<f32>> {
        let (shape, values) = self.get(name, &[rows, Some(columns)])?;
        Ok(DMatrix::from_row_slice(shape[0], columns, &values).cast())
    }

    fn put_potential(&mut self, name: &str, potential: &Convex) {
        self.put_matrix(&format!("{name}.quadratic"), &potential.quadratic);
        self.put_matrix(&format!("{name}.ridges"), &potential.ridges);
        self.put_matrix(&format!("{name}.heights"), &potential.heights);
        self.put_matrix(&format!("{name}.inverse"), &potential.inverse);
    }

    fn potential(&self, name: &str, dim: usize) -> Result<Convex> {
        let ridges = self.matrix(&format!("{name}.ridges"), None, dim + 1)?;
        Ok(Convex {
            quadratic: self.matrix(&format!("{name}.quadratic"), Some(dim), dim + 1)?,
            heights: self.matrix(&format!("{name}.heights"), Some(ridges.nrows()), 1)?,
            inverse: self.matrix(&format!("{name}.inverse"), Some(dim), dim)?,
            ridges,
        })
    }

    fn put_cells(&mut self, name: &str, cells: &Cells) {
        let dim = cells.centres.dim();
        let shape = [cells.centres.len(), dim];
        self.put32(&format!("{name}.centres"), &shape, cells.centres.values());
        self.put32(
            &format!("{name}.destinations"),
            &shape,
            cells.destinations.values(),
        );
        self.put_matrix(&format!("{name}.linear"), &cells.linear);
        self.put_matrix(&format!("{name}.whitening"), &cells.whitening);
        self.put_matrix(&format!("{name}.bend"), &cells.bend);
        let row =
            |split: &Split| [&[split.cell as f32, split.level][..], &split.destination].concat();
        let splits: Vec<f32> = cells.splits.iter().flat_map(row).collect();
        self.put32(
            &format!("{name}.splits"),
            &[cells.splits.len(), dim + 2],
            &splits,
        );
    }

    fn cells(&self, name: &str, dim: usize) -> Result<Cells> {
        let matrix =
            |part: &str, rows: Option<usize>| self.matrix(&format!("{name}.{part}"), rows, dim);
        let points =
            |matrix: DMatrix<f32>| Points::collect(dim, matrix.transpose().iter().copied());
        let centres = points(matrix("centres", None)?);
        ensure!(!centres.is_empty(), "{name} is empty");

        let mut splits = Vec::new();
        if self.has(&format!("{name}.splits")) {
            for row in self.rows(&format!("{name}.splits"), dim + 2)?.rows() {
                splits.push(Split {
                    cell: index(row[0], centres.len())?,
                    level: row[1] as f32,
                    destination: narrowed(&row[2..]),
                });
            }
        }
        Ok(Cells {
            destinations: points(matrix("destinations", Some(centres.len()))?),
            linear: matrix("linear", Some(dim))?,
            whitening: matrix("whitening", Some(dim))?,
            bend: matrix("bend", Some(dim))?,
            centres,
            splits,
        })
    }

    fn put_pieces(&mut self, name: &str, Pieces { mixture, pieces }: &Pieces) {
        let dim = mixture.components[0].gaussian.dim();
        self.put_mixture(name, mixture);
        let gate = |piece: &Piece| [&[piece.component as f32][..], &piece.gate].concat();
        self.put32(
            &format!("{name}.gates"),
            &[pieces.len(), dim + 2],
            &Vec::from_iter(pieces.iter().flat_map(gate)),
        );
        let affines = pieces.iter().flat_map(|piece| piece.affine.iter().copied());
        self.put32(
            &format!("{name}.affines"),
            &[pieces.len(), dim + 1, dim],
            &Vec::from_iter(affines),
        );
    }

    fn pieces(&self, name: &str, dim: usize) -> Result<Pieces> {
        let mixture = self.mixture(name, dim)?;
        let gates = self.rows(&format!("{name}.gates"), dim + 2)?;
        let affines = self.exact(&format!("{name}.affines"), &[gates.len(), dim + 1, dim])?;
        ensure!(!gates.is_empty(), "{name} is empty");
        let mut pieces = Vec::new();
        for (gate, affine) in gates.rows().zip(affines.chunks(dim * (dim + 1))) {
            pieces.push(Piece {
                component: index(gate[0], mixture.components.len())?,
                gate: narrowed(&gate[1..]),
                affine: DMatrix::from_vec(dim, dim + 1, narrowed(affine)),
            });
        }
        Ok(Pieces { mixture, pieces })
    }

    fn put_grid_map(&mut self, name: &str, map: &GridMap) {
        self.put32(&format!("{name}.potential"), &map.to.shape, &map.potential);
        self.put_bounds(&format!("{name}.to"), &map.to.bounds);
        self.put_bounds(&format!("{name}.from"), &map.from.bounds);
        let sides = Vec::from_iter(map.from.shape.iter().map(|&side| side as f64));
        self.put64(&format!("{name}.sides"), &[sides.len()], &sides);
    }

    fn grid_map(&self, name: &str, dim: usize) -> Result<GridMap> {
        let (shape, potential) = self.get(&format!("{name}.potential"), &vec![None; dim])?;
        let sides = self
            .exact(&format!("{name}.sides"), &[dim])?
            .into_iter()
            .zip(&shape);
        let sides = sides
            .map(|(side, own)| index(side, 2 * own + 1))
            .collect::<Result<_>>()?;
        let from = Lattice::new(self.bounds(&format!("{name}.from"), dim)?, sides)?;
        let to = Lattice::new(self.bounds(&format!("{name}.to"), dim)?, shape)?;
        Ok(GridMap::new(narrowed(&potential), to, from))
    }

    fn put_joint(&mut self, name: &str, Joint { from, to, shape }: &Joint) {
        let dim = from.origin.len();
        let frames = [from, to].map(|frame| [&frame.origin[..], &[frame.scale]].concat());
        self.put_rows(&format!("{name}.frames"), dim + 1, &frames.concat());
        match shape {
            Shape::Linear(Linear { matrix, filling }) => {
                self.put_rows(
                    &format!("{name}.matrix"),
                    dim,
                    matrix.transpose().as_slice(),
                );
                if let Some(filling) = filling {
                    self.put_rows(
                        &format!("{name}.filling"),
                        dim,
                        filling.transpose().as_slice(),
                    );
                }
            }
            Shape::Mixture(pieces) => self.put_pieces(name, pieces),
            Shape::Cells(cells) => self.put_cells(name, cells),
            Shape::Neural(map) => self.put_neural_map(name, map),
            Shape::Grid(map) => self.put_grid_map(name, map),
            Shape::Ridges(gradients) => {
                self.put_potential(&format!("{name}.back"), &gradients.back);
                if let Some(forth) = &gradients.forth {
                    self.put_potential(&format!("{name}.forth"), forth);
                }
            }
        }
    }

    fn frames(&self, name: &str, dim: usize) -> Result<[Frame; 2]> {
        let frames = self.exact(&format!("{name}.frames"), &[2, dim + 1])?;
        Ok([0, dim + 1].map(|at| Frame {
            origin: frames[at..at + dim].to_vec(),
            scale: frames[at + dim],
        }))
    }

    fn joint(&self, name: &str, dim: usize) -> Result<Joint> {
        let has = |part: &str| self.has(&format!("{name}.{part}"));
        let square = |part: &str| -> Result<Matrix> {
            Ok(Matrix::from_row_slice(
                dim,
                dim,
                &self.exact(&format!("{name}.{part}"), &[dim, dim])?,
            ))
        };
        let potential = |part: &str| self.potential(&format!("{name}.{part}"), dim);

        let shape = if has("matrix") {
            Shape::Linear(Linear {
                matrix: square("matrix")?,
                filling: has("filling").then(|| square("filling")).transpose()?,
            })
        } else if has("gates") {
            Shape::Mixture(self.pieces(name, dim)?)
        } else if has("centres") {
            Shape::Cells(Box::new(self.cells(name, dim)?))
        } else if has("potential") {
            Shape::Grid(Box::new(self.grid_map(name, dim)?))
        } else if has("networks") {
            Shape::Neural(Box::new(self.neural_map(name, dim)?))
        } else {
            Shape::Ridges(Box::new(Gradients {
                back: potential("back")?,
                forth: has("forth.ridges")
                    .then(|| potential("forth"))
                    .transpose()?,
            }))
        };
        let [from, to] = self.frames(name, dim)?;
        Ok(Joint { from, to, shape })
    }

    fn put_columns(&mut self, name: &str, columns: &[Column]) {
        let [mut settings, mut knots, mut branches] = [const { Vec::new() }; 3];
        for (axis, column) in columns.iter().enumerate() {
            let axis = axis as f64;
            settings.extend([column.stairs.slope, column.jitter]);
            knots.extend(column.stairs.knots.iter().flat_map(|&[x, y]| [axis, x, y]));

            for branch in &column.stairs.branches {
                branches.extend([axis, branch.knot as f64, branch.destination, branch.level]);
            }
        }
        self.put_rows(&format!("{name}.columns"), 2, &settings);
        self.put_rows(&format!("{name}.stairs"), 3, &knots);
        self.put_rows(&format!("{name}.branches"), 4, &branches);
    }

    fn columns(&self, name: &str, dim: usize) -> Result<Vec<Column>> {
        let settings = self.exact(&format!("{name}.columns"), &[dim, 2])?;
        let knots = self.rows(&format!("{name}.stairs"), 3)?;
        let branches = self.rows(&format!("{name}.branches"), 4)?;

        let column = |(axis, &[slope, jitter]): (usize, &[f64; 2])| {
            let knots = Vec::from_iter(of_axis(&knots, axis).map(|row| [row[0], row[1]]));
            ensure!(!knots.is_empty(), "{name} lacks a column");
            let branch = |row: &[f64]| {
                Ok(Branch {
                    knot: index(row[0], knots.len())?,
                    destination: row[1],
                    level: row[2],
                })
            };
            let branches = of_axis(&branches, axis)
                .map(branch)
                .collect::<Result<_>>()?;
            Ok(Column {
                stairs: Staircase {
                    knots,
                    branches,
                    slope,
                },
                jitter,
            })
        };
        settings
            .as_chunks()
            .0
            .iter()
            .enumerate()
            .map(column)
            .collect()
    }

    /// Version 2 held a map on a line as knots between two frames, with a slope of 1 beyond them.
    fn framed_line(&self, name: &str, dim: usize) -> Result<Column> {
        let [from, to] = self.frames(name, dim)?;
        let knots = self.rows(&format!("{name}.knots"), 2)?;
        ensure!(dim == 1 && !knots.is_empty(), "{name} is impossible");
        let unframed = |row: &[f64]| {
            [
                from.origin[0] + from.scale * row[0],
                to.origin[0] + to.scale * row[1],
            ]
        };
        Ok(Column::from(Staircase {
            knots: knots.rows().map(unframed).collect(),
            branches: Vec::new(),
            slope: to.scale / from.scale,
        }))
    }

    pub(super) fn put_map(&mut self, input: usize, map: &TransportMap) {
        let name = format!("map.{input}");
        if let Some(joint) = &map.joint {
            self.put_joint(&name, joint);
        }
        if !map.columns.is_empty() {
            self.put_columns(&name, &map.columns);
        }
        if !map.pins.is_empty() {
            let pins = map
                .pins
                .iter()
                .flat_map(|pin| [pin.axis as f64, pin.value, pin.destination]);
            self.put_rows(&format!("{name}.pins"), 3, &Vec::from_iter(pins));
        }
        if let Some(Range {
            own,
            barycenter,
            near,
            all,
        }) = &map.range
        {
            for (part, bounds) in RANGES.into_iter().zip([own, barycenter, near, all]) {
                self.put_bounds(&format!("{name}.range.{part}"), bounds);
            }
        }
    }

    pub(super) fn map(&self, input: usize, units: &[f64]) -> Result<Option<TransportMap>> {
        let name = format!("map.{input}");
        let has = |part: &str| self.has(&format!("{name}.{part}"));
        let dim = units.len();
        let mut map = TransportMap::identity(dim);
        if has("knots") {
            map.columns.push(self.framed_line(&name, dim)?);
        } else if has("frames") {
            map.joint = Some(self.joint(&name, dim)?);
        }
        if has("columns") {
            map.columns = self.columns(&name, dim)?;
        }
        if has("pins") {
            for row in self.rows(&format!("{name}.pins"), 3)?.rows() {
                map.pins.push(Pin {
                    axis: index(row[0], dim)?,
                    value: row[1],
                    destination: row[2],
                });
            }
        }
        if has("range.own") {
            let [own, barycenter, near, all] =
                RANGES.map(|part| self.corners(&format!("{name}.range.{part}"), dim));
            map.range = Some(Range {
                own: own?,
                barycenter: barycenter?,
                near: near?,
                all: all?,
            });
        }

        let is_stored = map != TransportMap::identity(dim);
        Ok(is_stored.then(|| TransportMap {
            units: units.to_vec(),
            ..map
        }))
    }
}
