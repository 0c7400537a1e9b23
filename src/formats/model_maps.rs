//! The inputs' maps inside a model file.

use super::model_file::Tensors;
use crate::error::{Result, ensure};
use crate::numeric::points::{Frame, Points};
use crate::transport::{Cells, Convex, MapKind, TransportMap};
use nalgebra::DMatrix;

impl Tensors {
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

    fn potential(&self, name: &str, dim: usize) -> Result<Box<Convex>> {
        let ridges = self.matrix(&format!("{name}.ridges"), None, dim + 1)?;
        Ok(Box::new(Convex {
            quadratic: self.matrix(&format!("{name}.quadratic"), Some(dim), dim + 1)?,
            heights: self.matrix(&format!("{name}.heights"), Some(ridges.nrows()), 1)?,
            inverse: self.matrix(&format!("{name}.inverse"), Some(dim), dim)?,
            ridges,
        }))
    }

    pub(super) fn put_map(&mut self, input: usize, map: &TransportMap) {
        let name = |part: &str| format!("map.{input}.{part}");
        let dim = map.units.len();
        let frames = [&map.from, &map.to].map(|frame| [&frame.origin[..], &[frame.scale]].concat());
        self.put64(&name("frames"), &[2, dim + 1], &frames.concat());
        match &map.kind {
            MapKind::Line { knots } => {
                self.put64(&name("knots"), &[knots.len(), 2], knots.as_flattened());
            }
            MapKind::Cells(cells) => {
                let shape = [cells.centres.len(), dim];
                self.put32(&name("centres"), &shape, cells.centres.values());
                self.put32(&name("destinations"), &shape, cells.destinations.values());
                self.put_matrix(&name("linear"), &cells.linear);
                self.put_matrix(&name("whitening"), &cells.whitening);
                self.put_matrix(&name("bend"), &cells.bend);
            }
            MapKind::Convex { back, forth } => {
                self.put_potential(&name("back"), back);
                if let Some(forth) = forth {
                    self.put_potential(&name("forth"), forth);
                }
            }
        }
    }

    pub(super) fn map(&self, input: usize, units: &[f64]) -> Result<Option<TransportMap>> {
        let name = |part: &str| format!("map.{input}.{part}");
        let dim = units.len();
        if !self.has(&name("frames")) {
            return Ok(None);
        }
        let frames = self.exact(&name("frames"), &[2, dim + 1])?;
        let [from, to] = [0, dim + 1].map(|at| Frame {
            origin: frames[at..at + dim].to_vec(),
            scale: frames[at + dim],
        });

        let kind = if self.has(&name("knots")) {
            let knots: Vec<[f64; 2]> = self
                .get(&name("knots"), &[None, Some(2)])?
                .1
                .as_chunks()
                .0
                .to_vec();
            ensure!(
                dim == 1 && !knots.is_empty(),
                "the map of input {input} is impossible"
            );
            MapKind::Line { knots }
        } else if self.has(&name("centres")) {
            let points =
                |matrix: DMatrix<f32>| Points::collect(dim, matrix.transpose().iter().copied());
            let centres = points(self.matrix(&name("centres"), None, dim)?);
            ensure!(!centres.is_empty(), "the map of input {input} is empty");
            MapKind::Cells(Box::new(Cells {
                destinations: points(self.matrix(
                    &name("destinations"),
                    Some(centres.len()),
                    dim,
                )?),
                linear: self.matrix(&name("linear"), Some(dim), dim)?,
                whitening: self.matrix(&name("whitening"), Some(dim), dim)?,
                bend: self.matrix(&name("bend"), Some(dim), dim)?,
                centres,
            }))
        } else {
            MapKind::Convex {
                back: self.potential(&name("back"), dim)?,
                forth: self
                    .has(&name("forth.ridges"))
                    .then(|| self.potential(&name("forth"), dim))
                    .transpose()?,
            }
        };

        Ok(Some(TransportMap {
            units: units.to_vec(),
            from,
            to,
            kind,
        }))
    }
}
