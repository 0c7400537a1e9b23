//! Quantiles of weighted values.

/// The value below which `share` of the weight lies. Zero if there is none.
pub fn quantile(weighted: Vec<(f32, f32)>, share: f32) -> f32 {
    quantiles(weighted, [share])[0]
}

/// The same for several `shares`.
pub fn quantiles<const N: usize>(mut weighted: Vec<(f32, f32)>, shares: [f32; N]) -> [f32; N] {
    weighted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut total = 0.0;
    for entry in &mut weighted {
        total += entry.1;
        entry.1 = total;
    }
    shares.map(|share| {
        let reached = weighted.get(weighted.partition_point(|entry| entry.1 < share * total));
        reached.or(weighted.last()).map_or(0.0, |entry| entry.0)
    })
}
