//! Finds the system's OpenSSL 3, or builds one from source, which takes three minutes on two cores.
//!
//! `GTS_VENDOR_OPENSSL=1` always builds it, for a binary that runs without the system's.

use std::path::Path;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=GTS_VENDOR_OPENSSL");
    let must_build = std::env::var("GTS_VENDOR_OPENSSL").is_ok_and(|value| value == "1");
    if must_build || !link_system() {
        let built = openssl_src::Build::new().build();
        println!(
            "cargo::rustc-link-search=native={}",
            built.lib_dir().display()
        );
        for library in built.libs() {
            println!("cargo::rustc-link-lib=static={library}");
        }
        if let Some(root) = built.lib_dir().parent() {
            println!("cargo::metadata=root={}", root.display());
        }
    }
}

/// Links the system's OpenSSL, if it is version 3 or later and has its headers.
fn link_system() -> bool {
    let Ok(include) = pkg_config::get_variable("openssl", "includedir") else {
        return false;
    };
    let is_found = Path::new(&include).join("openssl/ssl.h").exists()
        && pkg_config::Config::new()
            .atleast_version("3.0")
            .print_system_libs(false)
            .probe("openssl")
            .is_ok();
    if is_found {
        println!("cargo::metadata=include={include}");
    }
    is_found
}
