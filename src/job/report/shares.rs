//! What each input holds, where the maps let them differ.

use super::html::escape;
use crate::job::cautions::part_name;
use frbary_core::{Measure, Model, Problem, RowLabels};
use std::collections::HashMap;

/// Each input's share of each cluster, if the model keeps those.
pub fn of_clusters(model: &Model) -> String {
    let Some(shares) = model.shares() else {
        return String::new();
    };
    let mut table = String::from(
        "<h2>Each group's shares</h2>\n<p>Rows stay in their cluster, so the groups differ as much in these shares after the maps. One kind of row may take several clusters.</p>\n<div class=\"wide\"><table>\n<tr><th>Cluster",
    );
    for cluster in 1..=shares.dim() {
        table += &format!("<th>{cluster}");
    }
    for (input, shares) in model.provenance().inputs.iter().zip(shares.rows()) {
        table += &format!("\n<tr><td>{}", escape(&input.name));
        for share in shares {
            table += &format!("<td>{:.1}%", 100.0 * share);
        }
    }
    table + "\n</table></div>\n"
}

/// Each input's rows of each label, and how the label fared.
pub fn of_labels(problem: &Problem, labels: Option<&RowLabels>, model: &Model) -> String {
    let Some(labels) = labels else {
        return String::new();
    };
    let parts = model.parts();
    let places: HashMap<&str, usize> = parts
        .iter()
        .map(|part| part.name.as_str())
        .zip(0..)
        .collect();
    let mut table = String::from(
        "<h2>Each group's rows of each label</h2>\n<p>Rows in brackets get only their group's overall shift.</p>\n<div class=\"wide\"><table>\n<tr><th>Label<th>Outcome",
    );
    let mut counts = vec![vec![0; problem.inputs().len()]; parts.len()];
    for (index, input) in problem.inputs().iter().enumerate() {
        table += &format!("<th>{}", escape(&input.name));
        let Measure::Cloud(rows) = &input.measure else {
            continue;
        };
        for label in (0..rows.points().len()).filter_map(|row| labels.get(index, row)) {
            if let Some(&part) = places.get(label).or(places.get("")) {
                counts[part][index] += 1;
            }
        }
    }
    for (part, counts) in parts.iter().zip(counts) {
        let is_aligned = part.model.provenance().inputs.len() > 1;
        let outcome = if is_aligned {
            super::outcome(&part.model)
        } else {
            "Shifted only"
        };
        table += &format!("\n<tr><td>{}<td>{outcome}", escape(part_name(part)));
        for (input, count) in counts.into_iter().enumerate() {
            if count == 0 || model.aligns_label(input, &part.name) {
                table += &format!("<td>{count}");
            } else {
                table += &format!("<td>({count})");
            }
        }
    }
    table + "\n</table></div>\n"
}
