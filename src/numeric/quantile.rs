//! Quantiles of weighted values.

/// The value below which `share` of the weight lies. Zero if there is none.
pub fn quantile(mut weighted: Vec<(f32, f32)>, share: f32) -> f32 {
    weighted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = share * weighted.iter().map(|entry| entry.1).sum::<f32>();
    let reached = weighted.iter().find(|entry| {
        left -= entry.1;
        left <= 0.0
    });
    reached.or(weighted.last()).map_or(0.0, |entry| entry.0)
}
