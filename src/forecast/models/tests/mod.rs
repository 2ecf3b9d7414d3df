#[cfg(feature = "burn")]
mod contract;
#[cfg(feature = "wgpu")]
mod stacks;
#[cfg(feature = "burn")]
mod twins;
