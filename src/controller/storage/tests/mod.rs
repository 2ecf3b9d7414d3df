mod damage;
mod formats;
mod migration;
pub mod rig;
mod saving;
