//! One matrix-product kernel that reads its operands in place, through offsets and strides.
//!
//! One launch makes the product for each member of a stack.

use burn::backend::{TensorMetadata, wgpu::CubeTensor};
use cubecl::{calculate_cube_count_elemwise, prelude::*};

const TILE: usize = 4;

/// A matrix for each member, in that member's share of a contiguous tensor.
#[derive(Clone, Copy)]
pub struct View<'a> {
    tensor: &'a CubeTensor,
    members: usize,
    offset: usize,
    shape: [usize; 2],
    strides: [usize; 2],
}

impl<'a> View<'a> {
    /// All of each share, with the tensor's last dimension as the columns.
    pub fn whole(tensor: &'a CubeTensor, members: usize) -> Self {
        let shape = tensor.shape();
        let width = shape[shape.num_dims() - 1];
        Self { tensor, members, offset: 0, shape: [shape.num_elements() / members / width, width], strides: [width, 1] }
    }

    pub fn rows(self, first: usize, rows: usize) -> Self {
        Self { offset: self.offset + first * self.strides[0], shape: [rows, self.shape[1]], ..self }
    }

    /// The number of values in each member's share.
    pub fn share(self) -> usize {
        self.tensor.shape().num_elements() / self.members
    }

    pub fn first_columns(self, columns: usize) -> Self {
        Self { shape: [self.shape[0], columns], ..self }
    }

    pub fn transpose(self) -> Self {
        Self { shape: [self.shape[1], self.shape[0]], strides: [self.strides[1], self.strides[0]], ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Plain,
    /// The row after the right side's last is added to every row.
    Biased,
    BiasedRectified,
    /// The left side gains a last row of ones, which gives a bias its gradient.
    WithSums,
}

pub fn multiply(left: View<'_>, right: View<'_>, form: Form, output: View<'_>) {
    let ([rows, columns], client) = (output.shape, &output.tensor.client);
    let cube = CubeDim::new_1d(64);
    let tiles = output.members * rows.div_ceil(TILE) * columns.div_ceil(TILE);
    let count = calculate_cube_count_elemwise(client, tiles, cube);
    let [left_buffer, right_buffer, output_buffer] =
        [left, right, output].map(|view| view.tensor.clone().into_buffer_arg());
    let layout = LayoutLaunch::new(
        output.members,
        rows,
        columns,
        left.shape[1],
        left.share(),
        left.strides[0],
        left.strides[1],
        right.share(),
        right.offset,
        right.strides[0],
        right.strides[1],
        output.share(),
        output.offset,
    );
    product::launch(client, count, cube, left_buffer, right_buffer, output_buffer, layout, form);
}

#[derive(CubeLaunch, CubeType)]
struct Layout {
    members: usize,
    rows: usize,
    columns: usize,
    depth: usize,
    left_share: usize,
    left_row: usize,
    left_column: usize,
    right_share: usize,
    right_offset: usize,
    right_row: usize,
    right_column: usize,
    output_share: usize,
    output_offset: usize,
}

/// Each unit computes a tile of the output. Reads beyond an edge are clamped, and their results dropped.
#[cube(launch)]
fn product(left: &[f32], right: &[f32], output: &mut [f32], layout: &Layout, #[comptime] form: Form) {
    let across = layout.columns.div_ceil(TILE);
    let tiles = layout.rows.div_ceil(TILE) * across;
    let member = ABSOLUTE_POS / tiles;
    if member >= layout.members {
        terminate!();
    }
    let row = ABSOLUTE_POS % tiles / across * TILE;
    let column = ABSOLUTE_POS % across * TILE;
    let left_start = member * layout.left_share;
    let right_start = member * layout.right_share + layout.right_offset;
    let output_start = member * layout.output_share + layout.output_offset;
    let mut stored_rows = layout.rows;
    if comptime!(form == Form::WithSums) {
        stored_rows -= 1;
    }
    let mut sums = Array::<f32>::new(TILE * TILE);
    let mut factors = Array::<f32>::new(TILE);
    #[unroll]
    for index in 0..TILE * TILE {
        sums[index] = 0.0;
    }
    for k in 0..layout.depth {
        #[unroll]
        for j in 0..TILE {
            factors[j] =
                right[right_start + k * layout.right_row + min(column + j, layout.columns - 1) * layout.right_column];
        }
        #[unroll]
        for i in 0..TILE {
            let stored = left[left_start + min(row + i, stored_rows - 1) * layout.left_row + k * layout.left_column];
            let value = select(row + i < stored_rows, stored, 1.0f32);
            #[unroll]
            for j in 0..TILE {
                sums[i * TILE + j] += value * factors[j];
            }
        }
    }
    #[unroll]
    for i in 0..TILE {
        #[unroll]
        for j in 0..TILE {
            if row + i < layout.rows && column + j < layout.columns {
                let mut sum = sums[i * TILE + j];
                if comptime!(matches!(form, Form::Biased | Form::BiasedRectified)) {
                    sum += right[right_start + layout.depth * layout.right_row + column + j];
                }
                if comptime!(form == Form::BiasedRectified) {
                    sum = max(sum, 0.0f32);
                }
                output[output_start + (row + i) * layout.columns + column + j] = sum;
            }
        }
    }
}
