//! Summaries that skip gaps.

pub fn seen(values: &[f32]) -> impl DoubleEndedIterator<Item = f32> + Clone + '_ {
    values.iter().copied().filter(|value| !value.is_nan())
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    let (sum, count) = values.into_iter().fold((0.0, 0_u32), |(sum, count), value| (sum + f64::from(value), count + 1));
    (count > 0).then(|| (sum / f64::from(count)) as f32)
}

/// The mean of the values that are not gaps. Separate running sums let the compiler use vector instructions.
pub fn mean_of(values: &[f32]) -> Option<f32> {
    let (mut sums, mut counts) = ([0.0_f32; 8], [0.0_f32; 8]);
    let mut add = |lane: usize, value: f32| {
        sums[lane] += if value.is_nan() { 0.0 } else { value };
        counts[lane] += if value.is_nan() { 0.0 } else { 1.0 };
    };
    let (chunks, rest) = values.as_chunks::<8>();
    chunks.iter().for_each(|chunk| (0..8).for_each(|lane| add(lane, chunk[lane])));
    rest.iter().enumerate().for_each(|(lane, value)| add(lane, *value));
    let count: f32 = counts.iter().sum();
    (count > 0.0).then(|| sums.iter().sum::<f32>() / count)
}

pub fn peak(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    values.into_iter().reduce(f32::max)
}

/// The highest value that is not a gap, found with vector instructions.
pub fn peak_of(values: &[f32]) -> Option<f32> {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut peaks = [f32::NEG_INFINITY; 8];
    for chunk in chunks {
        (0..8).for_each(|lane| peaks[lane] = if chunk[lane] > peaks[lane] { chunk[lane] } else { peaks[lane] });
    }
    peak(peaks.into_iter().chain(seen(rest))).filter(|peak| *peak > f32::NEG_INFINITY)
}

pub fn count_of(values: &[f32]) -> usize {
    values.iter().map(|value| u32::from(!value.is_nan())).sum::<u32>() as usize
}

/// A quantile of the values that are not gaps. For a high `share` it looks only into the highest blocks, so it is far
/// quicker than `quantile`.
pub fn quantile_of(values: &[f32], share: f32) -> Option<f32> {
    const BLOCK: usize = 32;
    let place = count_of(values).checked_sub(1)? as f32 * share;
    let wanted = count_of(values) - place as usize;
    let peaks: Vec<f32> = values.chunks(BLOCK).map(|block| peak_of(block).unwrap_or(f32::NEG_INFINITY)).collect();
    let mut highest = peaks.clone();
    let least = match wanted <= peaks.len() {
        true => *highest.select_nth_unstable_by(wanted - 1, |a, b| b.total_cmp(a)).1,
        false => f32::NEG_INFINITY,
    };
    highest.clear();
    for (block, _) in values.chunks(BLOCK).zip(peaks).filter(|(_, peak)| *peak >= least) {
        highest.extend(block.iter().filter(|value| **value >= least));
    }
    let (above, &mut below, _) = highest.select_nth_unstable_by(wanted - 1, |a, b| b.total_cmp(a));
    Some(below + (above.iter().copied().reduce(f32::min).unwrap_or(below) - below) * place.fract())
}

/// Interpolates between neighbours, and reorders `values`.
pub fn quantile(values: &mut [f32], share: f32) -> Option<f32> {
    let place = values.len().checked_sub(1)? as f32 * share;
    let (_, &mut below, above) = values.select_nth_unstable_by(place as usize, f32::total_cmp);
    let above = above.iter().copied().reduce(f32::min).unwrap_or(below);
    Some(below + (above - below) * place.fract())
}

pub fn median(values: impl IntoIterator<Item = f32>) -> Option<f32> {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// The median of the first `N` values. Models ask for it more than for anything else, so they are sorted in place,
/// without branches.
pub fn median_of_few<const N: usize>(values: impl Iterator<Item = f32>) -> Option<f32> {
    let (mut sorted, mut count) = ([f32::INFINITY; N], 0_usize);
    for mut value in values.take(N) {
        for slot in &mut sorted {
            (*slot, value) = if value < *slot { (value, *slot) } else { (*slot, value) };
        }
        count += 1;
    }
    Some(f32::midpoint(sorted[count.checked_sub(1)? / 2], sorted[count / 2]))
}

// The library's own are several times slower, for a precision near zero that nothing here needs.
pub fn asinh(value: f32) -> f32 {
    (value.abs() + (value * value + 1.0).sqrt()).ln().copysign(value)
}

pub fn sinh(value: f32) -> f32 {
    let growth = value.exp();
    (growth - 1.0 / growth) / 2.0
}

/// Splits `0..bins` into the exponential segments of the host-load literature, of 1, 1, 2, 4, … bins.
pub fn doubling_segments(bins: usize) -> Vec<std::ops::Range<usize>> {
    let starts =
        std::iter::successors(Some(0), |&start: &usize| Some((2 * start).max(1))).take_while(|&start| start < bins);
    starts.map(|start| start..(2 * start).clamp(1, bins)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_count_for_nothing() {
        let values = [4.0, f32::NAN, 1.0, 10.0, 2.0];
        assert_eq!(mean(seen(&values)), Some(4.25));
        assert_eq!([mean_of(&values.repeat(5)), mean_of(&[f32::NAN])], [Some(4.25), None]);
        assert_eq!(median(seen(&values)), Some(3.0));
        assert_eq!(peak(seen(&values)), Some(10.0));
        assert_eq!(median(seen(&[f32::NAN])), None);
    }

    #[test]
    fn the_quick_summaries_are_the_plain_ones() {
        for (length, share) in
            (0..600).step_by(37).flat_map(|length| [0.0, 0.5, 0.99, 1.0].map(|share| (length, share)))
        {
            let values: Vec<f32> =
                (0..length).map(|at| if at % 90 < 35 { f32::NAN } else { (at * 37 % 101) as f32 }).collect();
            assert_eq!(quantile_of(&values, share), quantile(&mut seen(&values).collect::<Vec<_>>(), share));
            assert_eq!((peak_of(&values), count_of(&values)), (peak(seen(&values)), seen(&values).count()));
        }
    }
}
