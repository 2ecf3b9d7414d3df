//! k-means over equally long windows under dynamic time warping, with k by the elbow rule.

const MAX_CLUSTERS: usize = 6;
const MAX_WINDOWS: usize = 300;
const ROUNDS: usize = 6;
/// How many bins a point may be matched away from its own.
const BAND: usize = 3;

pub fn centres(windows: &[Vec<f32>]) -> Vec<Vec<f32>> {
    let sample: Vec<&[f32]> =
        windows.iter().step_by(windows.len().div_ceil(MAX_WINDOWS).max(1)).map(Vec::as_slice).collect();
    let mut fits: Vec<Vec<Vec<f32>>> =
        (1..=MAX_CLUSTERS.min(sample.len())).map(|count| k_means(&sample, count)).collect();
    let spread = |centres: &Vec<Vec<f32>>| {
        sample.iter().map(|window| distance(&centres[nearest(centres, window)], window)).sum()
    };
    let chosen = elbow(&fits.iter().map(spread).collect::<Vec<f32>>());
    fits.truncate(chosen + 1);
    fits.pop().unwrap_or_default()
}

pub fn nearest(centres: &[Vec<f32>], window: &[f32]) -> usize {
    let distances = centres.iter().map(|centre| distance(centre, window)).enumerate();
    distances.min_by(|(_, a), (_, b)| a.total_cmp(b)).map_or(0, |(index, _)| index)
}

/// The point that lies farthest below the line from the first to the last.
fn elbow(spreads: &[f32]) -> usize {
    let [first, .., last] = spreads else { return 0 };
    let depth = |index: usize| first + (last - first) * index as f32 / (spreads.len() - 1) as f32 - spreads[index];
    (0..spreads.len()).rev().max_by(|&a, &b| depth(a).total_cmp(&depth(b))).unwrap_or(0)
}

/// Starts from windows spread by their level, so it needs no randomness.
fn k_means(windows: &[&[f32]], count: usize) -> Vec<Vec<f32>> {
    let mut by_level = windows.to_vec();
    by_level.sort_by(|a, b| a.iter().sum::<f32>().total_cmp(&b.iter().sum()));
    let mut centres: Vec<Vec<f32>> =
        (0..count).map(|index| by_level[(2 * index + 1) * windows.len() / (2 * count)].to_vec()).collect();
    for _ in 0..ROUNDS {
        let homes: Vec<usize> = windows.iter().map(|window| nearest(&centres, window)).collect();
        for (index, centre) in centres.iter_mut().enumerate() {
            *centre = barycentre(
                centre,
                windows.iter().zip(&homes).filter(|(_, home)| **home == index).map(|(window, _)| *window),
            );
        }
    }
    centres
}

/// Moves each point of a centre to the mean of the points that are matched with it.
fn barycentre<'a>(centre: &[f32], members: impl Iterator<Item = &'a [f32]>) -> Vec<f32> {
    let mut matched = vec![(0.0, 0.0); centre.len()];
    for member in members {
        let costs = warping_costs(centre, member);
        let width = member.len() + 1;
        let mut at = costs.len() - 1;
        while at / width > 0 && !at.is_multiple_of(width) {
            let (sum, count) = &mut matched[at / width - 1];
            (*sum, *count) = (*sum + member[at % width - 1], *count + 1.0);
            at = [at - width - 1, at - width, at - 1]
                .into_iter()
                .min_by(|&a, &b| costs[a].total_cmp(&costs[b]))
                .unwrap_or(0);
        }
    }
    matched.into_iter().zip(centre).map(|((sum, count), old)| if count > 0.0 { sum / count } else { *old }).collect()
}

fn distance(a: &[f32], b: &[f32]) -> f32 {
    warping_costs(a, b).pop().unwrap_or(0.0)
}

/// The least squared error of matching each prefix of `a` with each of `b`, row by row.
fn warping_costs(a: &[f32], b: &[f32]) -> Vec<f32> {
    let width = b.len() + 1;
    let mut costs = vec![f32::INFINITY; (a.len() + 1) * width];
    costs[0] = 0.0;
    for (row, x) in a.iter().enumerate() {
        for (column, y) in b.iter().enumerate().take(row + BAND + 1).skip(row.saturating_sub(BAND)) {
            let corner = row * width + column;
            costs[corner + width + 1] =
                (x - y).powi(2) + costs[corner].min(costs[corner + 1]).min(costs[corner + width]);
        }
    }
    costs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pulse(at: usize, height: f32) -> Vec<f32> {
        (0..12).map(|bin| if bin == at { height } else { 0.0 }).collect()
    }

    #[test]
    fn a_shifted_pulse_is_the_same_shape() {
        assert_eq!(distance(&pulse(4, 1.0), &pulse(6, 1.0)), 0.0);
        assert_eq!(distance(&pulse(4, 1.0), &pulse(6, 3.0)), 4.0);
    }

    #[test]
    fn the_elbow_finds_three_kinds_of_window() {
        let windows: Vec<_> = (0..90).map(|index| pulse(4 + index % 2, [-5.0, 1.0, 6.0][index % 3])).collect();
        let centres = centres(&windows);
        let homes: Vec<_> = windows.iter().take(6).map(|window| nearest(&centres, window)).collect();
        assert_eq!((centres.len(), homes), (3, vec![0, 1, 2, 0, 1, 2]));
    }
}
