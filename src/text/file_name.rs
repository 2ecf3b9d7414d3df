//! The names of files that are named after objects.

/// File systems take 255 bytes, of which the hash and the extension need some.
const MAX_STEM: usize = 230;

/// A name that stays in its folder, and is one plain word to a shell and to YAML.
pub struct FileName(String);

impl FileName {
    /// A stem that has to be changed gets a hash of the original, so that it takes no other's file.
    pub fn new(stem: &str, extension: &'static str) -> Self {
        let is_plain = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.');
        let plain: String = stem.chars().filter(is_plain).take(MAX_STEM).collect();
        let plain = plain.trim_start_matches(['-', '.']);
        if plain == stem {
            return Self(format!("{stem}.{extension}"));
        }
        Self(format!("{plain}_{:08x}.{extension}", crc32fast::hash(stem.as_bytes())))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_no_path_flag_or_command_and_takes_no_others_file() {
        let name = |stem| FileName::new(stem, "yaml").0;
        assert_eq!(name("shop.web-1"), "shop.web-1.yaml");
        let names = ["../web", "-web", "$(web)", "w\u{2028}eb"].map(name);
        assert!(names.iter().all(|name| name.starts_with("web_")), "{names:?}");
        assert_eq!(std::collections::BTreeSet::from(names).len(), 4);
    }
}
