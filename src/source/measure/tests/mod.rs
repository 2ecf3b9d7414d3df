mod any_mix;
mod containers;
mod late_samples;
mod sickness;
mod world;
