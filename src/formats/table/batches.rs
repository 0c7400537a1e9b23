//! Parallel work on a stream.

use frbary_core::Result;
use rayon::prelude::*;

/// Does `work` on all cores, with only a few `items` in memory at a time. Results keep their order.
pub(super) fn in_batches<A: Send, B: Send>(
    mut items: impl Iterator<Item = Result<A>>,
    work: impl Fn(A) -> Result<B> + Sync,
) -> impl Iterator<Item = Result<B>> {
    let size = (4 * rayon::current_num_threads()).min(24);
    let next = move || {
        let batch = Vec::from_iter(items.by_ref().take(size));
        let results: Vec<Result<B>> = batch.into_par_iter().map(|item| work(item?)).collect();
        (!results.is_empty()).then_some(results)
    };
    std::iter::from_fn(next).flatten()
}
