//! Named arrays and one JSON header, in a safetensors file.

use crate::error::{Error, Result, ensure};
use crate::measure::{Component, Gaussian, Mixture};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Bounds;
use nalgebra::DVector;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::Serialize;
use std::collections::BTreeMap;

/// All metadata is one JSON string under this key, since safetensors orders several keys at random.
const KEY: &str = "frbary-nn";

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the model is damaged, or is not a model: {cause}"))
}

/// The named arrays of a safetensors file.
#[derive(Default)]
pub struct Tensors(BTreeMap<String, (Dtype, Vec<usize>, Vec<u8>)>);

impl Tensors {
    /// Adds an array of `f32`, with its last axis running fastest.
    pub fn put32(&mut self, name: &str, shape: &[usize], values: &[f32]) {
        self.0.insert(
            name.into(),
            (
                Dtype::F32,
                shape.to_vec(),
                values.iter().flat_map(|x| x.to_le_bytes()).collect(),
            ),
        );
    }

    /// The same for `f64`.
    pub fn put64(&mut self, name: &str, shape: &[usize], values: &[f64]) {
        self.0.insert(
            name.into(),
            (
                Dtype::F64,
                shape.to_vec(),
                values.iter().flat_map(|x| x.to_le_bytes()).collect(),
            ),
        );
    }

    pub(crate) fn put_bounds(&mut self, name: &str, bounds: &Bounds) {
        self.put64(
            name,
            &[2, bounds.dim()],
            &[&bounds.lower[..], &bounds.upper].concat(),
        );
    }

    /// A BLAKE3 hash of all values.
    pub fn checksum(&self) -> String {
        let mut hasher = blake3::Hasher::new();
        self.0
            .values()
            .for_each(|(_, _, bytes)| _ = hasher.update(bytes));
        hasher.finalize().to_string()
    }

    /// The tensor's shape and values. `None` in `shape` accepts any length.
    pub fn get(&self, name: &str, shape: &[Option<usize>]) -> Result<(Vec<usize>, Vec<f64>)> {
        let (kind, found, bytes) = self
            .0
            .get(name)
            .ok_or_else(|| Error::invalid(format!("the tensor {name} is missing")))?;
        let fits = found.len() == shape.len()
            && found
                .iter()
                .zip(shape)
                .all(|(&found, wanted)| wanted.is_none_or(|wanted| wanted == found));
        ensure!(fits, "the tensor {name} has the wrong shape, {found:?}");
        let values: Vec<f64> = match kind {
            Dtype::F32 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&word| f32::from_le_bytes(word).into())
                .collect(),
            Dtype::F64 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&word| f64::from_le_bytes(word))
                .collect(),
            _ => {
                return Err(Error::invalid(format!(
                    "the tensor {name} has the wrong type, {kind:?}"
                )));
            }
        };

        ensure!(
            values.iter().all(|x| x.is_finite()),
            "the tensor {name} holds NaN or infinity"
        );
        Ok((found.clone(), values))
    }

    /// The values of a tensor that must have this `shape`.
    pub fn exact(&self, name: &str, shape: &[usize]) -> Result<Vec<f64>> {
        Ok(self
            .get(name, &shape.iter().copied().map(Some).collect::<Vec<_>>())?
            .1)
    }

    pub(crate) fn bounds(&self, name: &str, dim: usize) -> Result<Bounds> {
        let bounds = self.corners(name, dim)?;
        bounds.check(dim).map(|()| bounds)
    }

    /// A box that may be flat.
    pub(crate) fn corners(&self, name: &str, dim: usize) -> Result<Bounds> {
        let mut lower = self.exact(name, &[2, dim])?;
        let bounds = Bounds {
            upper: lower.split_off(dim),
            lower,
        };
        ensure!(
            (0..dim).all(|axis| bounds.width(axis) >= 0.0),
            "the box {name} is inside out"
        );
        Ok(bounds)
    }

    /// Whether there is a tensor of this name.
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Adds all of `inner`, with `prefix` before each name.
    pub(super) fn nest(&mut self, prefix: &str, inner: Self) {
        for (name, tensor) in inner.0 {
            self.0.insert(format!("{prefix}{name}"), tensor);
        }
    }

    /// The inverse of [`Self::nest`].
    pub(super) fn nested(&self, prefix: &str) -> Self {
        let mut inner = Self::default();
        for (name, tensor) in &self.0 {
            if let Some(name) = name.strip_prefix(prefix) {
                inner.0.insert(name.into(), tensor.clone());
            }
        }
        inner
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(crate) fn put_mixture(&mut self, name: &str, Mixture { components }: &Mixture) {
        let (count, dim) = (components.len(), components[0].gaussian.dim());
        let all = |part: fn(&Component) -> &[f64]| -> Vec<f64> {
            components.iter().flat_map(part).copied().collect()
        };
        self.put64(
            &format!("{name}.shares"),
            &[count],
            &all(|own| std::slice::from_ref(&own.share)),
        );
        self.put64(
            &format!("{name}.means"),
            &[count, dim],
            &all(|own| own.gaussian.mean()),
        );
        self.put64(
            &format!("{name}.covariances"),
            &[count, dim, dim],
            &all(|own| own.gaussian.covariance()),
        );
    }

    pub(crate) fn mixture(&self, name: &str, dim: usize) -> Result<Mixture> {
        let shares = self.get(&format!("{name}.shares"), &[None])?.1;
        let means = self.exact(&format!("{name}.means"), &[shares.len(), dim])?;
        let covariances = self.exact(&format!("{name}.covariances"), &[shares.len(), dim, dim])?;
        ensure!(!shares.is_empty(), "the mixture {name} is empty");
        let component = |(index, &share): (usize, &f64)| Component {
            share,
            gaussian: Gaussian {
                mean: DVector::from_column_slice(&means[index * dim..][..dim]),
                covariance: Matrix::from_column_slice(
                    dim,
                    dim,
                    &covariances[index * dim * dim..][..dim * dim],
                ),
            },
        };
        Ok(Mixture {
            components: shares.iter().enumerate().map(component).collect(),
        })
    }

    /// The file, with `header` as its JSON.
    pub fn to_bytes(&self, header: &impl Serialize) -> Result<Vec<u8>> {
        let metadata = [(
            KEY.to_owned(),
            serde_json::to_string(header).map_err(Error::invalid)?,
        )];
        let views = self.0.iter().map(|(name, (kind, shape, bytes))| {
            Ok((
                name,
                TensorView::new(*kind, shape.clone(), bytes).map_err(Error::invalid)?,
            ))
        });
        safetensors::serialize(views.collect::<Result<Vec<_>>>()?, Some(metadata.into()))
            .map_err(Error::invalid)
    }

    /// The tensors, and the header's JSON.
    pub fn from_bytes(bytes: &[u8]) -> Result<(Self, String)> {
        let metadata = SafeTensors::read_metadata(bytes).map_err(damaged)?.1;
        let json = (metadata.metadata().as_ref())
            .and_then(|entries| entries.get(KEY))
            .ok_or_else(|| Error::invalid("this safetensors file is not a frbary-nn model"))?;
        let file = SafeTensors::deserialize(bytes).map_err(damaged)?;
        let owned = |(name, view): (&str, TensorView)| {
            (
                name.to_owned(),
                (view.dtype(), view.shape().to_vec(), view.data().to_vec()),
            )
        };
        Ok((Self(file.iter().map(owned).collect()), json.clone()))
    }
}
