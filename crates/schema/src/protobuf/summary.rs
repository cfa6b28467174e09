//! What a `.proto` text declares, read without its imports: [`ProtoSummary`].

use std::collections::HashSet;

use super::descriptor;
use super::source::{DIRECTIVE, Prescan};

/// The package of a `.proto` file, and the messages that can be events.
#[derive(Debug, Default)]
pub struct ProtoSummary {
    /// Empty if it has none.
    pub package: String,
    /// Each message that no other in the file has as a field, with the text of a type for it.
    pub events: Vec<(String, String)>,
}

impl ProtoSummary {
    /// `None` if the text does not parse.
    pub fn of(text: &str) -> Option<Self> {
        let mut file = descriptor::parse("-", text).ok()?;
        let package = file.package().to_owned();
        if let Some((name, _)) = Prescan::of(text).ok()?.message {
            let name = name.rsplit('.').next()?.to_owned();
            let events = vec![(name, text.to_owned())];
            return Some(Self { package, events });
        }
        let mut used = HashSet::new();
        descriptor::visit(&mut file, &mut |name, message| {
            let types = message.field.iter().map(|field| field.type_name());
            let types = types.filter_map(|it| it.rsplit('.').next());
            // A recursive message is no part of another.
            let others = types.filter(|it| name.split('.').all(|around| around != *it));
            used.extend(others.map(str::to_owned));
        });
        let messages = file.message_type.iter().map(|it| it.name()).enumerate();
        let has_unused = messages.clone().any(|(_, name)| !used.contains(name));
        let events = messages
            .filter(|(index, name)| !used.contains(*name) || !has_unused && *index == 0)
            .map(|(index, name)| match index {
                0 => (name.to_owned(), text.to_owned()),
                _ => (name.to_owned(), format!("{text}\n// {DIRECTIVE} {name}\n")),
            })
            .collect();
        Some(Self { package, events })
    }
}
