//! How numbers, lists and matrices are stored in a checkpoint's body.

use super::v1;
use crate::error::{Result, ensure};
use crate::learning::tensors::{layer, layer_matrix};
use crate::numeric::points::Points;
use burn::nn::Linear;
use nalgebra::{DMatrix, Scalar};

/// A value that is stored as an `S`.
pub trait Stored<S>: Sized {
    fn store(&self) -> S;

    fn restore(stored: S) -> Result<Self>;
}

/// Types that are stored as they are.
macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Stored<Self> for $type {
            fn store(&self) -> Self {
                *self
            }

            fn restore(stored: Self) -> Result<Self> {
                Ok(stored)
            }
        }
    )*};
}
plain!(bool, u32, u64, usize, f32, f64);

impl<S, T: Stored<S>> Stored<Vec<S>> for Vec<T> {
    fn store(&self) -> Vec<S> {
        self.iter().map(T::store).collect()
    }

    fn restore(stored: Vec<S>) -> Result<Self> {
        stored.into_iter().map(T::restore).collect()
    }
}

impl<T: Scalar> Stored<v1::Rows<T>> for DMatrix<T> {
    fn store(&self) -> v1::Rows<T> {
        self.row_iter()
            .map(|row| row.iter().cloned().collect())
            .collect()
    }

    fn restore(rows: v1::Rows<T>) -> Result<Self> {
        let width = rows.first().map_or(0, Vec::len);
        ensure!(
            rows.iter().all(|row| row.len() == width),
            "a matrix has rows of different lengths"
        );
        Ok(Self::from_row_slice(rows.len(), width, &rows.concat()))
    }
}

impl Stored<v1::Points> for Points<f32> {
    fn store(&self) -> v1::Points {
        v1::Points {
            dim: self.dim(),
            values: self.values().to_vec(),
        }
    }

    fn restore(stored: v1::Points) -> Result<Self> {
        Self::new(stored.dim, stored.values)
    }
}

impl<S, T: Stored<S>> Stored<Option<S>> for Option<T> {
    fn store(&self) -> Option<S> {
        self.as_ref().map(T::store)
    }

    fn restore(stored: Option<S>) -> Result<Self> {
        stored.map(T::restore).transpose()
    }
}

impl Stored<v1::Rows<f32>> for Linear {
    fn store(&self) -> v1::Rows<f32> {
        layer_matrix(self).store()
    }

    fn restore(rows: v1::Rows<f32>) -> Result<Self> {
        let matrix: DMatrix<f32> = Stored::restore(rows)?;
        ensure!(matrix.ncols() > 1, "a layer is empty");
        Ok(layer(&matrix))
    }
}
