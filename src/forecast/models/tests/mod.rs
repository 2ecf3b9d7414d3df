mod contract;
#[cfg(feature = "wgpu")]
mod stacks;
mod twins;
