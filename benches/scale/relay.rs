//! Counts the bytes between the operator and the API server, as they are on the wire.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    thread,
};

pub struct Relay {
    pub url: String,
    /// To the client, and from it.
    counts: [Arc<AtomicU64>; 2],
}

impl Relay {
    pub fn to(url: &str) -> Self {
        let (listener, server) = (TcpListener::bind("127.0.0.1:0").unwrap(), url.replace("https://", ""));
        let relay = Self { url: format!("https://{}", listener.local_addr().unwrap()), counts: Default::default() };
        let [received, sent] = relay.counts.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&server) else { continue };
                let (client, server) = (Arc::new(client), Arc::new(server));
                copy(server.clone(), client.clone(), received.clone());
                copy(client, server, sent.clone());
            }
        });
        relay
    }

    pub fn bytes(&self) -> [f64; 2] {
        self.counts.each_ref().map(|count| count.load(Ordering::Relaxed) as f64)
    }
}

fn copy(from: Arc<TcpStream>, to: Arc<TcpStream>, count: Arc<AtomicU64>) {
    thread::spawn(move || {
        let (mut buffer, _) = (vec![0; 64 << 10], to.set_nodelay(true));
        while let Ok(length @ 1..) = (&*from).read(&mut buffer) {
            count.fetch_add(length as u64, Ordering::Relaxed);
            if (&*to).write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}
