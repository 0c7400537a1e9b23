//! What a user should know about a problem, and about a finished model, before trusting it.

use crate::descent::Problem;
use crate::model::Model;

pub(super) fn of_problem(problem: &Problem) -> Option<String> {
    let faint: Vec<String> = problem
        .faint_axes()
        .iter()
        .map(|&axis| {
            problem
                .columns()
                .get(axis)
                .cloned()
                .unwrap_or_else(|| (axis + 1).to_string())
        })
        .collect();
    (!faint.is_empty()).then(|| {
        format!("some columns vary so much less than the widest that they hardly count: {}; standardise them if they are in different units", faint.join(", "))
    })
}

pub(super) fn of_model(model: &Model) -> Option<String> {
    let failed = model.verdict().filter(|verdict| !verdict.passes());
    failed.map(|verdict| {
        format!(
            "the run has not converged: {verdict}; raise solver.iterations or use preset = \"best\""
        )
    })
}
