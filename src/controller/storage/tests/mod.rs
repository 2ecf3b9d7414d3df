mod damage;
mod formats;
mod releases;
pub mod rig;
mod saving;
