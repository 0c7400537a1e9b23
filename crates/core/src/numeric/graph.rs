//! Graphs given as lists of edges.

/// Each node's label once `edges` are joined, counting from zero.
pub fn connected_components(
    count: usize,
    edges: impl Iterator<Item = (usize, usize)>,
) -> Vec<usize> {
    let mut labels: Vec<usize> = (0..count).collect();
    for (a, b) in edges {
        let [kept, dropped] = [labels[a], labels[b]];
        labels
            .iter_mut()
            .filter(|label| **label == dropped)
            .for_each(|label| *label = kept);
    }

    let mut distinct = labels.clone();
    distinct.sort_unstable();
    distinct.dedup();
    labels
        .iter()
        .map(|label| distinct.partition_point(|other| other < label))
        .collect()
}
