//! A hash by which a table's rows are known again.

use crate::numeric::points::Real;

/// Takes the coordinates, in as many parts as they come in, and then the masses.
#[derive(Default)]
pub(crate) struct Digest(blake3::Hasher);

impl Digest {
    pub fn add<T: Real>(&mut self, values: &[T]) {
        for part in values.chunks(4096) {
            let bytes = Vec::from_iter(part.iter().flat_map(|&x| x.into().to_le_bytes()));
            self.0.update(&bytes);
        }
    }

    /// The masses of `count` rows without weights.
    pub fn add_even_masses(&mut self, count: usize) {
        let masses = [1.0 / count as f64; 4096];
        for done in (0..count).step_by(masses.len()) {
            self.add(&masses[..masses.len().min(count - done)]);
        }
    }

    pub fn finish(&self) -> String {
        self.0.finalize().to_string()
    }
}
