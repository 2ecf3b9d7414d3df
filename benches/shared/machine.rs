//! How busy the machine is. If it has no CPU to spare, the pods' limits are not what loses requests.

#[derive(Clone, Copy)]
pub struct CpuTimes {
    idle: f64,
    total: f64,
}

impl CpuTimes {
    pub fn read() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").unwrap();
        // User, nice, system, idle, I/O wait, two kinds of interrupt, and time stolen by a hypervisor.
        let ticks: Vec<f64> = stat.split_whitespace().skip(1).take(8).map(|ticks| ticks.parse().unwrap()).collect();
        Self { idle: ticks[3] + ticks[4], total: ticks.iter().sum() }
    }

    pub fn busy_share_since(self, earlier: Self) -> f64 {
        1.0 - (self.idle - earlier.idle) / (self.total - earlier.total).max(1.0)
    }
}
