//! The device that networks train on.

use std::{
    any::Any,
    fmt,
    path::Path,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

#[cfg(feature = "burn")]
use burn::tensor::Device;

use super::cores::{Core, Cores, cpus};

/// The most networks that train in the same launches.
pub const MAX_STACKED: usize = 64;
/// How Linux exposes a GPU: to Mesa's drivers, to NVIDIA's, and under WSL.
const GPU_DEVICE_FILES: [&str; 3] = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum DeviceChoice {
    /// A hardware GPU if there is one, else the CPU
    #[default]
    Auto,
    /// Any WGPU adapter, software ones too, and never the CPU
    Gpu,
    Cpu,
}

/// The default is the CPU.
#[derive(Clone, Debug, Default)]
pub struct Compute {
    adapter: Option<&'static Adapter>,
    required: bool,
    lost: Arc<AtomicBool>,
    core: Option<Arc<Core<'static>>>,
}

#[derive(Debug)]
struct Adapter {
    #[cfg(feature = "burn")]
    device: Device,
    name: String,
    hardware: bool,
    /// The CPU cores for the trainings that feed this adapter.
    cores: Cores,
}

#[derive(Debug, thiserror::Error)]
pub enum NoGpu {
    #[error("no GPU can be used ({0}); install a Vulkan driver, or choose --device cpu")]
    NoAdapter(String),
    #[error("this build of Foresail leaves out the GPU; use the image, or install without --no-default-features")]
    NotInThisBuild,
}

impl Compute {
    pub fn open(choice: DeviceChoice) -> Result<Self, NoGpu> {
        let warn = |why: &String| {
            tracing::warn!(why, "no hardware GPU, so networks train on the CPU; choose --device cpu to silence this");
        };
        let adapter = match choice {
            DeviceChoice::Cpu => None,
            DeviceChoice::Auto if !cfg!(feature = "wgpu") => None,
            DeviceChoice::Gpu if !cfg!(feature = "wgpu") => return Err(NoGpu::NotInThisBuild),
            DeviceChoice::Gpu => Some(any_adapter().map_err(NoGpu::NoAdapter)?),
            DeviceChoice::Auto => hardware_adapter().inspect_err(warn).ok(),
        };
        Ok(Self { adapter, required: choice == DeviceChoice::Gpu, ..Self::default() })
    }

    fn gpu(&self) -> Option<&Adapter> {
        if self.lost.load(Ordering::Relaxed) { None } else { self.adapter }
    }

    /// How many of a replay's forecasts are made at once. A training wastes those that have not been used yet.
    pub fn forecast_batch(&self) -> usize {
        if self.has_gpu() { 512 } else { 48 }
    }

    pub fn has_gpu(&self) -> bool {
        self.gpu().is_some()
    }

    /// How many trainings keep it busy.
    pub fn trainers(&self) -> usize {
        if self.has_gpu() { cpus().max(MAX_STACKED) } else { cpus() }
    }

    /// The same for one training. With a GPU it first waits for a core, which it holds while the GPU is not at work for it.
    pub fn with_a_core(&self) -> Self {
        Self { core: self.adapter.map(|adapter| Arc::new(adapter.cores.take())), ..self.clone() }
    }
}

#[cfg(feature = "burn")]
impl Compute {
    pub fn device(&self) -> Device {
        self.gpu().map_or_else(Device::flex, |adapter| adapter.device.clone())
    }

    /// Does the work on the GPU if there is one. A GPU that fails is given up for the CPU, unless it was asked for.
    pub fn run<T>(&self, work: impl Fn(&Device) -> T) -> Result<T, super::Unfit> {
        use std::panic::{AssertUnwindSafe, catch_unwind};

        if let Some(adapter) = self.gpu() {
            // Burn reports a lost device by panicking.
            let attempt = || catch_unwind(AssertUnwindSafe(|| work(&adapter.device)));
            let why = match self.core.as_ref().map_or_else(attempt, |core| core.lend(attempt)) {
                Ok(done) => return Ok(done),
                Err(panic) => panic_message(&*panic),
            };
            if self.required {
                return Err(super::Unfit::Failed(format!("{}: {why}", adapter.name)));
            }
            tracing::warn!(gpu = adapter.name, why, "the GPU failed, so networks train on the CPU from now on");
            self.lost.store(true, Ordering::Relaxed);
        }
        Ok(work(&Device::flex()))
    }
}

impl fmt::Display for Compute {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.gpu() {
            Some(Adapter { name, hardware: true, .. }) => write!(out, "GPU {name}"),
            Some(Adapter { name, .. }) => write!(out, "software GPU {name}"),
            None => out.write_str("CPU"),
        }
    }
}

fn hardware_adapter() -> Result<&'static Adapter, String> {
    // Asking WGPU loads Mesa's software driver, whose compiler then takes 70 MiB for good.
    if cfg!(target_os = "linux") && !GPU_DEVICE_FILES.iter().any(|file| Path::new(file).exists()) {
        return Err(format!("none of {} exists", GPU_DEVICE_FILES.join(", ")));
    }
    any_adapter().and_then(unless_software)
}

fn unless_software(adapter: &Adapter) -> Result<&Adapter, String> {
    if adapter.hardware { Ok(adapter) } else { Err(format!("{} is software", adapter.name)) }
}

fn any_adapter() -> Result<&'static Adapter, String> {
    // WGPU can be set up once in a process.
    static ADAPTER: OnceLock<Result<Adapter, String>> = OnceLock::new();
    ADAPTER.get_or_init(find_adapter).as_ref().map_err(Clone::clone)
}

#[cfg(feature = "wgpu")]
fn find_adapter() -> Result<Adapter, String> {
    let (device, setup) = Device::wgpu_options().init_with_setup().map_err(|error| error.to_string())?;
    let info = setup.adapter.get_info();
    // The type of `device_type` belongs to wgpu, which Burn does not re-export.
    let hardware = format!("{:?}", info.device_type).ends_with("Gpu");
    Ok(Adapter { device, name: info.name, hardware, cores: Cores::default() })
}

#[cfg(not(feature = "wgpu"))]
fn find_adapter() -> Result<Adapter, String> {
    Err(NoGpu::NotInThisBuild.to_string())
}

pub fn panic_message(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("unknown cause").chars().take(300).collect()
}

#[cfg(all(test, feature = "wgpu"))]
mod tests {
    use super::*;

    fn fail_on_gpu(device: &Device) -> &'static str {
        assert!(*device == Device::flex(), "device lost");
        "done"
    }

    #[test]
    fn auto_turns_down_a_software_adapter() {
        let adapter = any_adapter().unwrap();
        let software = ["llvmpipe", "SwiftShader", "Basic Render"].iter().any(|name| adapter.name.contains(name));
        assert_eq!(unless_software(adapter).is_err(), software, "{adapter:?}");
    }

    #[test]
    fn a_lost_gpu_falls_back_to_the_cpu_unless_it_was_asked_for() {
        let asked = Compute::open(DeviceChoice::Gpu).unwrap();
        assert!(asked.run(fail_on_gpu).unwrap_err().to_string().contains("device lost"));
        assert_ne!(asked.to_string(), "CPU");

        let found = Compute { required: false, ..asked };
        assert_eq!(found.run(fail_on_gpu), Ok("done"));
        assert_eq!(found.to_string(), "CPU");
    }
}
