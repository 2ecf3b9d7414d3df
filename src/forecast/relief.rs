//! Scores attributes by Relief in its form for regression (RReliefF): a good attribute differs between
//! neighbouring examples when, and only when, their targets differ.

use crate::series::Scaling;

const PROBES: usize = 100;
const NEIGHBOURS: usize = 10;
const MAX_EXAMPLES: usize = 1_500;

/// The indices of the `count` best attributes. `targets` run from 0 to 1.
pub fn best(rows: &[Vec<f32>], targets: &[f32], count: usize) -> Vec<usize> {
    let width = rows.first().map_or(0, Vec::len);
    let column = |index: usize| rows.iter().map(|row| row[index]).collect::<Vec<_>>();
    let scalings: Vec<Scaling> = (0..width).map(|index| Scaling::min_max(&column(index), 0.0, 1.0)).collect();
    let gap = |a: usize, b: usize, index: usize| {
        (scalings[index].apply(rows[a][index]) - scalings[index].apply(rows[b][index])).abs()
    };
    // Thinning also keeps an example's neighbours from being merely the bins beside it.
    let examples: Vec<usize> = (0..rows.len()).step_by(rows.len().div_ceil(MAX_EXAMPLES) | 1).collect();

    let (mut when_unlike, mut when_alike) = (vec![0.0; width], vec![0.0; width]);
    let (mut unlike, mut alike) = (f32::MIN_POSITIVE, f32::MIN_POSITIVE);
    for &probe in examples.iter().step_by(examples.len().div_ceil(PROBES) | 1) {
        let distance = |&other: &usize| ((0..width).map(|index| gap(probe, other, index)).sum::<f32>(), other);
        let mut neighbours: Vec<(f32, usize)> =
            examples.iter().filter(|&&other| other != probe).map(distance).collect();
        neighbours.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        for &(_, other) in neighbours.iter().take(NEIGHBOURS) {
            let difference = (targets[probe] - targets[other]).abs();
            (unlike, alike) = (unlike + difference, alike + 1.0 - difference);
            for index in 0..width {
                when_unlike[index] += difference * gap(probe, other, index);
                when_alike[index] += (1.0 - difference) * gap(probe, other, index);
            }
        }
    }
    let score = |index: usize| when_unlike[index] / unlike - when_alike[index] / alike;
    let mut ranked: Vec<usize> = (0..width).collect();
    ranked.sort_by(|&a, &b| score(b).total_cmp(&score(a)));
    ranked.truncate(count);
    ranked
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    #[test]
    fn attributes_that_matter_only_together_are_found() {
        let mut random = StdRng::seed_from_u64(3);
        let rows: Vec<Vec<f32>> = (0..600).map(|_| (0..6).map(|_| random.random()).collect()).collect();
        let targets: Vec<f32> = rows.iter().map(|row| f32::from((row[1] > 0.5) != (row[4] > 0.5))).collect();
        let mut best = super::best(&rows, &targets, 2);
        best.sort_unstable();
        assert_eq!(best, [1, 4]);
    }
}
