//! A network's parameters as plain numbers, in the order of its fields. This order is part of the stored format.

use burn::{
    module::{Module, ModuleMapper, ModuleVisitor, Param},
    tensor::{Tensor, TensorData},
};

/// Panics if the device is lost, which `Compute::run` expects.
pub fn numbers<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

pub fn read(network: &impl Module) -> Vec<f32> {
    unstack(network, 1).concat()
}

/// `None` if the network has another number of parameters.
pub fn write<N: Module>(network: N, weights: &[f32]) -> Option<N> {
    (network.num_params() == weights.len()).then(|| stack(network, &[weights]))
}

/// Replaces each parameter by those of all members, one below the other.
pub fn stack<N: Module>(network: N, members: &[impl AsRef<[f32]>]) -> N {
    struct Writer<'a>(Vec<&'a [f32]>);

    impl ModuleMapper for Writer<'_> {
        fn map_float<const D: usize>(&mut self, parameter: Param<Tensor<D>>) -> Param<Tensor<D>> {
            let old = parameter.val();
            let mut shape = old.dims();
            let each = old.shape().num_elements();
            shape[0] *= self.0.len();
            let parts: Vec<_> = self.0.iter_mut().filter_map(|rest| rest.split_off(..each)).collect();
            Param::from_tensor(Tensor::from_data(TensorData::new(parts.concat(), shape), &old.device()))
        }
    }

    network.map(&mut Writer(members.iter().map(AsRef::as_ref).collect()))
}

pub fn unstack(network: &impl Module, members: usize) -> Vec<Vec<f32>> {
    struct Reader(Vec<Vec<f32>>);

    impl ModuleVisitor for Reader {
        fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
            let values = numbers(parameter.val());
            let parts = values.chunks(values.len() / self.0.len());
            self.0.iter_mut().zip(parts).for_each(|(member, part)| member.extend(part));
        }
    }

    let mut reader = Reader(vec![Vec::new(); members]);
    network.visit(&mut reader);
    reader.0
}
