mod contract;
mod twins;
