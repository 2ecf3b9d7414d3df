//! Gradient clipping by the global norm. Burn's own takes each layer alone, which changes the direction of a step.

use burn::{
    module::{Module, ModuleVisitor, Param},
    optim::GradientsParams,
    tensor::Tensor,
};

/// Scales all gradients by one factor, so that their norm is at most `most`.
pub fn clip(gradients: &mut GradientsParams, network: &impl Module, most: f32) {
    let mut squares = Vec::new();
    network.visit(&mut Rewrite(gradients, |gradient: Tensor<1>| {
        squares.push(gradient.clone().square().sum());
        gradient
    }));
    let factor = Tensor::cat(squares, 0).sum().sqrt().clamp_min(most).recip() * most;
    network.visit(&mut Rewrite(gradients, |gradient| gradient * factor.clone()));
}

/// Passes each parameter's gradient, flattened, through a function.
struct Rewrite<'a, F>(&'a mut GradientsParams, F);

impl<F: FnMut(Tensor<1>) -> Tensor<1>> ModuleVisitor for Rewrite<'_, F> {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        if let Some(gradient) = self.0.remove::<D>(parameter.id) {
            let shape = gradient.dims();
            self.0.register(parameter.id, self.1(gradient.flatten(0, D - 1)).reshape(shape));
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::forecast::network::weights::numbers;

    #[test]
    fn layers_shrink_together_and_only_when_over_the_limit() {
        let filled = |value: f32| Tensor::<2>::full([2, 2], value, &Device::flex());
        let layers = vec![Param::from_tensor(filled(0.0)), Param::from_tensor(filled(0.0))];
        for (most, wanted) in [(5.0, [1.5, 2.0]), (20.0, [3.0, 4.0])] {
            let mut gradients = GradientsParams::new();
            gradients.register(layers[0].id, filled(3.0));
            gradients.register(layers[1].id, filled(4.0));
            clip(&mut gradients, &layers, most);
            for (layer, wanted) in layers.iter().zip(wanted) {
                let clipped = numbers(gradients.get::<2>(layer.id).unwrap());
                assert!(clipped.iter().all(|value| (value - wanted).abs() < 1e-5), "{clipped:?}");
            }
        }
    }
}
