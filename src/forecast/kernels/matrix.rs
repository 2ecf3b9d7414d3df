//! Products of small matrices, in the widest vectors that this processor has.
//!
//! General libraries pack their operands on every call, which at these sizes costs as much as the arithmetic.

use std::{
    borrow::Cow,
    ops::{Deref, DerefMut},
};

use pulp::{Arch, Simd, WithSimd};

/// Rows that are read as vectors are padded to a multiple of this, which every vector width divides.
const LANES: usize = 16;

pub fn padded(columns: usize) -> usize {
    columns.next_multiple_of(LANES)
}

/// Values that start on a cache line, so that no vector of a padded row straddles two.
pub struct Aligned {
    buffer: Vec<f32>,
    start: usize,
}

impl Aligned {
    pub fn zeros(count: usize) -> Self {
        let mut buffer = vec![0.0_f32; count + LANES];
        let start = buffer.as_ptr().align_offset(size_of::<[f32; LANES]>()).min(LANES);
        buffer.truncate(start + count);
        Self { buffer, start }
    }

    /// Copies a matrix with `columns` columns, and pads its rows.
    pub fn padded_rows(values: &[f32], columns: usize) -> Self {
        let mut rows = Self::zeros(values.len() / columns * padded(columns));
        for (target, source) in rows.chunks_exact_mut(padded(columns)).zip(values.chunks_exact(columns)) {
            target[..columns].copy_from_slice(source);
        }
        rows
    }
}

impl Deref for Aligned {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.buffer[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.buffer[self.start..]
    }
}

/// Lays rows of `from` values out as rows of `to`, cut or padded with zeros.
pub fn resize_rows(values: Cow<'_, [f32]>, from: usize, to: usize) -> Cow<'_, [f32]> {
    if from == to {
        return values;
    }
    let (mut resized, common) = (vec![0.0; values.len() / from * to], from.min(to));
    for (target, source) in resized.chunks_exact_mut(to).zip(values.chunks_exact(from)) {
        target[..common].copy_from_slice(&source[..common]);
    }
    Cow::Owned(resized)
}

/// The transpose of a matrix with `columns` columns, its rows padded.
pub fn transposed(values: &[f32], columns: usize) -> Aligned {
    let width = padded(values.len() / columns);
    let mut result = Aligned::zeros(columns * width);
    for (row, values) in values.chunks_exact(columns).enumerate() {
        result[row..].iter_mut().step_by(width).zip(values).for_each(|(target, value)| *target = *value);
    }
    result
}

/// The left side of a product. It is read a value at a time, so it needs no padding.
#[derive(Clone, Copy)]
pub struct Left<'a> {
    values: &'a [f32],
    rows: usize,
    columns: usize,
    stride: usize,
    transposed: bool,
}

impl<'a> Left<'a> {
    pub fn new(values: &'a [f32], rows: usize, columns: usize, stride: usize) -> Self {
        Self { values, rows, columns, stride, transposed: false }
    }

    pub fn transpose(self) -> Self {
        Self { rows: self.columns, columns: self.rows, transposed: !self.transposed, ..self }
    }
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub enum Onto<'a> {
    Zero,
    Output,
    Bias(&'a [f32]),
}

/// `output = onto + left × right`. Rows of `right` are `width` long, and those of `output` start `stride` apart;
/// both are padded sizes.
pub struct Product<'a> {
    pub left: Left<'a>,
    pub right: &'a [f32],
    pub width: usize,
    pub onto: Onto<'a>,
    pub output: &'a mut [f32],
    pub stride: usize,
}

impl Product<'_> {
    pub fn compute(self) {
        Arch::new().dispatch(self);
    }

    /// Covers the output with tiles of `ROWS` rows from `row` on, and returns the first row left over.
    #[inline(always)]
    fn bands<S: Simd, const ROWS: usize, const VECTORS: usize>(&mut self, simd: S, mut row: usize) -> usize {
        let vectors = self.width / S::F32_LANES;
        while row + ROWS <= self.left.rows {
            let mut column = 0;
            while column + VECTORS <= vectors {
                self.tile::<S, ROWS, VECTORS>(simd, row, column);
                column += VECTORS;
            }
            while VECTORS > 2 && column + 2 <= vectors {
                self.tile::<S, ROWS, 2>(simd, row, column);
                column += 2;
            }
            while column < vectors {
                self.tile::<S, ROWS, 1>(simd, row, column);
                column += 1;
            }
            row += ROWS;
        }
        row
    }

    /// The sums of one tile stay in registers. Closures are avoided: they would not inherit the vector features.
    #[inline(always)]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(&mut self, simd: S, row: usize, column: usize) {
        let Left { values, columns: depth, stride, transposed, .. } = self.left;
        let (width, output_stride) = (self.width / S::F32_LANES, self.stride / S::F32_LANES);
        let right = &S::as_simd_f32s(self.right).0[column..];
        let output = &mut S::as_mut_simd_f32s(self.output).0[row * output_stride + column..];

        let mut sums = [[simd.splat_f32s(0.0); VECTORS]; ROWS];
        for (index, sums) in sums.iter_mut().enumerate() {
            match self.onto {
                Onto::Zero => {}
                Onto::Output => sums.copy_from_slice(&output[index * output_stride..][..VECTORS]),
                Onto::Bias(bias) => sums.copy_from_slice(&S::as_simd_f32s(bias).0[column..][..VECTORS]),
            }
        }
        if transposed {
            for k in 0..depth {
                let (factors, right) = (&values[k * stride + row..][..ROWS], &right[k * width..][..VECTORS]);
                for index in 0..ROWS {
                    add_scaled(simd, &mut sums[index], factors[index], right);
                }
            }
        } else {
            let mut rows = [&values[..depth]; ROWS];
            for (index, slot) in rows.iter_mut().enumerate() {
                *slot = &values[(row + index) * stride..][..depth];
            }
            for k in 0..depth {
                let right = &right[k * width..][..VECTORS];
                for index in 0..ROWS {
                    add_scaled(simd, &mut sums[index], rows[index][k], right);
                }
            }
        }
        for (index, sums) in sums.iter().enumerate() {
            output[index * output_stride..][..VECTORS].copy_from_slice(sums);
        }
    }
}

#[inline(always)]
fn add_scaled<S: Simd, const VECTORS: usize>(simd: S, sums: &mut [S::f32s; VECTORS], factor: f32, row: &[S::f32s]) {
    let factor = simd.splat_f32s(factor);
    for index in 0..VECTORS {
        sums[index] = simd.mul_add_e_f32s(factor, row[index], sums[index]);
    }
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        // A tile's sums, its vectors of the right side and one factor fill the registers.
        let row = if S::REGISTER_COUNT >= 32 { self.bands::<S, 8, 3>(simd, 0) } else { self.bands::<S, 6, 2>(simd, 0) };
        let row = self.bands::<S, 2, 2>(simd, row);
        self.bands::<S, 1, 6>(simd, row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The other tests reach only the widest vectors of the machine they run on.
    #[test]
    fn every_vector_width_gives_the_plain_product() {
        let rows = 11;
        let depth = 5;
        let width = 80;
        let numbers = |count: usize| (0..count).map(|index| (index * 7 % 11) as f32 - 5.0).collect::<Vec<_>>();
        let left = numbers(rows * depth);
        let right = numbers(depth * width);
        let cell =
            |index: usize| (0..depth).map(|k| left[index / width * depth + k] * right[k * width + index % width]).sum();
        let expected: Vec<f32> = (0..rows * width).map(cell).collect();

        let mut arches = vec![Arch::Scalar, Arch::new()];
        #[cfg(target_arch = "x86_64")]
        arches.extend(pulp::x86::V3::try_new().map(Arch::V3));
        for arch in arches.drain(..) {
            let mut output = vec![1.0; rows * width];
            let left = Left::new(&left, rows, depth, depth);
            arch.dispatch(Product { left, right: &right, width, onto: Onto::Zero, output: &mut output, stride: width });
            assert_eq!(output, expected, "{arch:?}");
        }
    }
}
