//! A model as one safetensors file: see `docs/formats.md`.

use super::tensors::{Tensors, damaged};
use super::{atomic, parse_file, records};
use crate::density::chart::{Chart, Warp};
use crate::density::grids::FEATURES;
use crate::density::langevin::Langevin;
use crate::density::{Density, Encoding, Network, NeuralDensity, Proposal};
use crate::error::{Error, Result, ensure};
use crate::maps::MapVerdict;
use crate::measure::{Gaussian, Histogram, Lattice, Line};
use crate::model::{Content, Method, Model, Part, Provenance, StoredMap};
use crate::numeric::points::{Frame, Points};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::path::Path;

/// The version of the model format that this release writes.
pub const MODEL_VERSION: u32 = 5;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    method: Method,
    checksum: String,
    provenance: Provenance,
    /// From version 2.
    #[serde(default)]
    verdict: Option<records::Verdict>,
    #[serde(default)]
    columns: Vec<String>,
    /// For each input, the digest of the rows that its map was fitted to.
    #[serde(default)]
    rows: Vec<Option<String>>,
    /// From version 3.
    #[serde(default)]
    maps: Vec<Option<records::MapVerdict>>,
    #[serde(default)]
    maps_only: bool,
    /// From version 4.
    #[serde(default)]
    parts: Vec<PartHeader>,
    #[serde(default)]
    within: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct PartHeader {
    name: String,
    share: f64,
    header: Header,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

fn version_in(json: &str) -> Result<u32> {
    let Versioned { version } = serde_json::from_str(json).map_err(damaged)?;
    Ok(version)
}

/// A key that earlier versions lack has a default, which would hide its loss from a later `header`.
fn check_keys(header: &serde_json::Value, version: u32) -> Result<()> {
    let added = [
        (2, "verdict"),
        (2, "columns"),
        (2, "rows"),
        (3, "maps"),
        (3, "maps_only"),
    ];
    for (since, key) in added {
        ensure!(
            version < since || header.get(key).is_some(),
            "its header has lost {key:?}"
        );
    }
    for part in header["parts"].as_array().into_iter().flatten() {
        check_keys(&part["header"], version)?;
    }
    Ok(())
}

/// The format version that a model file was written in.
pub fn model_version(path: &Path) -> Result<u32> {
    parse_file(path, |bytes| version_in(&Tensors::from_bytes(&bytes)?.1))
}

impl Tensors {
    fn put_chart(&mut self, chart: &Chart) {
        for (axis, warp) in chart.warps.iter().enumerate() {
            self.put64(
                &format!("warp.{axis}"),
                &[warp.knots.len(), 3],
                warp.knots.as_flattened(),
            );
        }

        if let Some([mixing, _]) = &chart.mixing {
            self.put64(
                "mixing",
                &[mixing.nrows(); 2],
                mixing.transpose().as_slice(),
            );
        }
    }

    fn chart(&self, dim: usize) -> Result<Chart> {
        let warp = |axis: usize| {
            Warp::new(
                self.get(&format!("warp.{axis}"), &[None, Some(3)])?
                    .1
                    .as_chunks()
                    .0
                    .to_vec(),
            )
        };

        let warps = (0..if self.has("warp.0") { dim } else { 0 })
            .map(warp)
            .collect::<Result<_>>()?;
        if !self.has("mixing") {
            return Ok(Chart {
                mixing: None,
                warps,
            });
        }

        let mixing = DMatrix::from_row_slice(dim, dim, &self.exact("mixing", &[dim, dim])?);
        Chart::with_mixing(mixing, warps).ok_or_else(|| Error::invalid("its mixing is singular"))
    }

    fn put_neural(
        &mut self,
        NeuralDensity {
            chart,
            support,
            network,
            proposal,
            langevin,
            log_total,
        }: &NeuralDensity,
    ) {
        let encoding = &network.encoding;
        let dim = network.encoding.dim();
        let components = proposal.shares.len();
        self.put_chart(chart);
        self.put_bounds("bounds", &proposal.walls);
        support
            .iter()
            .for_each(|support| self.put_bounds("support", support));
        self.put64("log_total", &[1], &[*log_total]);
        self.put32("whitening", &[dim, dim], encoding.whitening.as_slice());
        self.put32(
            "frequencies",
            &[encoding.frequencies.len(), dim],
            encoding.frequencies.values(),
        );

        self.put32("envelope", &[2], &[encoding.dof, encoding.tail]);
        self.put_envelope(encoding);
        self.put_grids(&network.grids);
        self.put_layers("layer", &network.layers);

        self.put32("proposal.shares", &[components], &proposal.shares);
        self.put32(
            "proposal.means",
            &[components, dim],
            proposal.means.values(),
        );
        self.put64(
            "proposal.covariances",
            &[components, dim, dim],
            proposal.covariances.values(),
        );

        self.put32("langevin.metric", &[dim, dim], langevin.metric.as_slice());
        self.put32(
            "langevin.settings",
            &[3],
            &[
                langevin.step,
                langevin.steps as f32,
                langevin.metropolis.into(),
            ],
        );
    }

    fn neural(&self, dim: usize) -> Result<NeuralDensity> {
        let narrow = |values: Vec<f64>| values.into_iter().map(|x| x as f32).collect::<Vec<f32>>();
        let square = |name: &str| {
            self.exact(name, &[dim, dim])
                .map(|values| DMatrix::from_vec(dim, dim, narrow(values)))
        };
        let envelope = narrow(self.exact("envelope", &[2])?);
        let frequencies =
            Points::collect(dim, narrow(self.get("frequencies", &[None, Some(dim)])?.1));
        let mut encoding = Encoding {
            whitening: square("whitening")?,
            frequencies,
            dof: envelope[0],
            tail: envelope[1],
            clusters: None,
            autoregressive: None,
        };
        self.restore_envelope(&mut encoding)?;

        let grids = self.grids(dim)?;
        let features = encoding.feature_count() + FEATURES * grids.len();
        let layers = self.layers("layer", |below| below.unwrap_or(features))?;
        ensure!(
            layers
                .last()
                .is_some_and(|last| last.weight.val().dims()[1] == 1),
            "the layers do not end in one output"
        );
        let shares = narrow(self.get("proposal.shares", &[None])?.1);
        let proposal = Proposal {
            walls: self.bounds("bounds", dim)?,
            means: Points::collect(
                dim,
                narrow(self.exact("proposal.means", &[shares.len(), dim])?),
            ),
            covariances: Points::collect(
                dim * dim,
                self.exact("proposal.covariances", &[shares.len(), dim, dim])?,
            ),
            shares,
            envelope: encoding.autoregressive.clone(),
        };

        let sampler = self.exact("langevin.settings", &[3])?;
        let langevin = Langevin {
            metric: square("langevin.metric")?,
            step: sampler[0] as f32,
            steps: sampler[1] as usize,
            metropolis: sampler[2] > 0.0,
        };

        Ok(NeuralDensity {
            support: self
                .has("mixing")
                .then(|| self.bounds("support", dim))
                .transpose()?,
            chart: self.chart(dim)?,
            network: Network {
                layers,
                grids,
                encoding,
            },
            proposal,
            langevin,
            log_total: self.exact("log_total", &[1])?[0],
        })
    }

    fn put_part(&mut self, index: usize, part: &Part) -> PartHeader {
        let (tensors, header) = part.model.to_tensors();
        self.nest(&format!("part.{index}."), tensors);
        if let Some(features) = &part.features {
            let shape = [features.len(), features.dim()];
            self.put32(&format!("features.{index}"), &shape, features.values());
        }
        PartHeader {
            name: part.name.clone(),
            share: part.share,
            header,
        }
    }

    fn part(&self, index: usize, stored: PartHeader) -> Result<Part> {
        let model = self
            .nested(&format!("part.{index}."))
            .model(stored.header)?;
        let mut part = Part::new(stored.name, stored.share, model);
        let name = format!("features.{index}");
        if self.has(&name) {
            let (shape, values) = self.get(&name, &[None, None])?;
            part.features = Some(Points::new(shape[1], values)?.map(|_, x| x as f32));
        }
        Ok(part)
    }

    /// Before version 5 it had only single values.
    fn line(&self, dim: usize) -> Result<Option<Line>> {
        if !self.has("line.values") {
            return Ok(None);
        }
        ensure!(dim == 1, "only one dimension has a line");
        let lows = self.get("line.values", &[None])?.1;
        let masses = self.exact("line.masses", &[lows.len()])?;
        let name = if self.has("line.ends") {
            "line.ends"
        } else {
            "line.values"
        };
        let highs = self.exact(name, &[lows.len()])?;
        let rows = (0..lows.len()).map(|row| [masses[row], lows[row], highs[row]]);
        Line::of_rows(&Vec::from_iter(rows)).map(Some)
    }

    fn model(&self, header: Header) -> Result<Model> {
        ensure!(
            self.checksum() == header.checksum,
            "its tensors do not match their checksum"
        );
        let frame = Frame {
            origin: self.get("origin", &[None])?.1,
            scale: self.exact("scale", &[1])?[0],
        };

        let dim = frame.origin.len();
        ensure!(
            dim > 0 && frame.scale > 0.0 && (dim == 3 || header.provenance.space.is_none()),
            "its origin or scale is impossible"
        );
        let density = match header.method {
            Method::Neural => Density::Neural(Box::new(self.neural(dim)?)),
            Method::Gaussian => Density::Gaussian(Gaussian::new(
                &self.exact("mean", &[dim])?,
                &self.exact("covariance", &[dim, dim])?,
            )?),
            Method::Grid => {
                let (shape, masses) = self.get("masses", &vec![None; dim])?;
                Density::Grid(
                    Histogram {
                        lattice: Lattice::new(self.bounds("bounds", dim)?, shape)?,
                        masses,
                    },
                    self.chart(dim)?,
                )
            }
        };

        let light = if self.has("light") {
            self.get("light", &[None])?.1
        } else {
            Vec::new()
        };
        let light = light.into_iter().map(|value| value as f32).collect();
        let units = if self.has("units") {
            self.exact("units", &[dim])?
        } else {
            vec![1.0; dim]
        };

        ensure!(
            units.iter().all(|&unit| unit > 0.0),
            "its units are impossible"
        );
        ensure!(
            [0, dim].contains(&header.columns.len())
                && [0, header.provenance.inputs.len()].contains(&header.rows.len()),
            "its lists have the wrong lengths"
        );

        let stored = |(input, rows): (usize, Option<String>)| {
            let verdict = header
                .maps
                .get(input)
                .copied()
                .flatten()
                .map(MapVerdict::from);
            let names_a_column = verdict
                .and_then(|own| own.gaps)
                .is_none_or(|gaps| gaps.tied_column < dim);
            ensure!(names_a_column, "the verdict on input {input} is impossible");
            Ok(self
                .map(input, &units)?
                .map(|map| StoredMap { map, rows, verdict }))
        };
        let has_labels = header.maps_only && !header.parts.is_empty();
        ensure!(
            !self.has(&format!("part.{}.origin", header.parts.len()))
                && has_labels == header.within.is_some(),
            "its header has lost a part, or the column of their labels"
        );
        let mut parts = Vec::new();
        for (index, stored) in header.parts.into_iter().enumerate() {
            parts.push(self.part(index, stored)?);
        }
        let mut shares = None;
        if self.has("shares") {
            let (shape, values) =
                self.get("shares", &[Some(header.provenance.inputs.len()), None])?;
            shares = Some(Points::new(shape[1], values)?);
        }
        let content = match density {
            Density::Gaussian(moments) if header.maps_only => Content::MapsOnly(moments),
            density => Content::Density(density),
        };
        let mut model = Model {
            shares,
            within: header.within,
            maps: header
                .rows
                .into_iter()
                .enumerate()
                .map(stored)
                .collect::<Result<_>>()?,
            line: self.line(dim)?,
            columns: header.columns,
            frame,
            content,
            provenance: header.provenance,
            light,
            units,
            verdict: header.verdict.map(Into::into),
        };
        if !parts.is_empty() {
            model.check_parts(&parts)?;
            model.content = model.content.replaced_by(parts, dim);
        }
        Ok(model)
    }
}

impl Model {
    fn to_tensors(&self) -> (Tensors, Header) {
        let mut tensors = Tensors::default();
        let dim = self.dim();
        tensors.put64("origin", &[dim], &self.frame.origin);
        tensors.put64("scale", &[1], &[self.frame.scale]);
        tensors.put64("units", &[dim], &self.units);
        for (input, stored) in self.maps.iter().enumerate() {
            stored
                .iter()
                .for_each(|stored| tensors.put_map(input, &stored.map));
        }

        if let Some(rows) = self.line.as_ref().map(Line::rows) {
            for (column, name) in ["line.masses", "line.values", "line.ends"]
                .into_iter()
                .enumerate()
            {
                tensors.put64(
                    name,
                    &[rows.len()],
                    &Vec::from_iter(rows.iter().map(|row| row[column])),
                );
            }
        }
        if let Some(shares) = &self.shares {
            tensors.put64("shares", &[shares.len(), shares.dim()], shares.values());
        }
        if !self.light.is_empty() {
            tensors.put32("light", &[self.light.len()], &self.light);
        }

        let method = match &self.content {
            Content::Density(Density::Neural(neural)) => {
                tensors.put_neural(neural);
                Method::Neural
            }
            Content::Density(Density::Grid(grid, chart)) => {
                tensors.put_chart(chart);
                tensors.put_bounds("bounds", &grid.lattice.bounds);
                tensors.put64("masses", &grid.lattice.shape, &grid.masses);
                Method::Grid
            }
            Content::Density(Density::Gaussian(gaussian))
            | Content::Parts(_, gaussian)
            | Content::MapsOnly(gaussian) => {
                let covariance = gaussian.covariance.transpose();
                tensors.put64("mean", &[dim], gaussian.mean());
                tensors.put64("covariance", &[dim, dim], covariance.as_slice());
                Method::Gaussian
            }
        };

        let parts = self.parts().iter().enumerate();
        let parts = parts
            .map(|(index, part)| tensors.put_part(index, part))
            .collect();
        let header = Header {
            version: MODEL_VERSION,
            parts,
            within: self.within.clone(),
            method,
            checksum: tensors.checksum(),
            provenance: self.provenance.clone(),
            verdict: self.verdict.map(Into::into),
            columns: self.columns.clone(),
            rows: self
                .maps
                .iter()
                .map(|stored| stored.as_ref()?.rows.clone())
                .collect(),
            maps: (self.maps.iter())
                .map(|stored| stored.as_ref()?.verdict.map(Into::into))
                .collect(),
            maps_only: matches!(self.content, Content::MapsOnly(_)) || self.within.is_some(),
        };
        (tensors, header)
    }

    /// The model as the bytes of a safetensors file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (tensors, header) = self.to_tensors();
        tensors.to_bytes(&header)
    }

    /// The inverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (tensors, json) = Tensors::from_bytes(bytes)?;
        let version = version_in(&json)?;
        ensure!(
            version <= MODEL_VERSION,
            "the model has format version {version}, and this release reads up to {MODEL_VERSION}; upgrade frbary-nn"
        );
        check_keys(&serde_json::from_str(&json).map_err(damaged)?, version).map_err(damaged)?;
        tensors
            .model(serde_json::from_str(&json).map_err(damaged)?)
            .map_err(damaged)
    }

    /// Writes the model to `path`.
    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = self.to_bytes()?;
        atomic::write(path, |out| out.write_all(&bytes))
    }

    /// Reads a model written by this or any earlier release.
    pub fn load(path: &Path) -> Result<Self> {
        parse_file(path, |bytes| Self::from_bytes(&bytes))
    }
}
