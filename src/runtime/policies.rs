//! Finds and reads the files that `policies` names.

use std::collections::HashSet;
use std::path::Path;

use gts_gateway_document::{self as document, Fault, Faults, Node, Syntax};
use gts_gateway_files as files;
use gts_gateway_policy::{Combine, Policies};

/// The documents of these files, and of the YAML and JSON files in these folders, each file once.
pub(crate) fn policy_documents(paths: &[impl AsRef<Path>], faults: &mut Faults) -> Vec<Node> {
    let mut seen = HashSet::new();
    let mut documents = Vec::new();
    for root in paths.iter().map(AsRef::as_ref) {
        for file in files::list(root, faults) {
            if (file == root || Syntax::of(&file).is_some())
                && seen.insert(file.canonicalize().unwrap_or(file.clone()))
            {
                let found = faults.take(files::read_documents(&file));
                if found.as_ref().is_some_and(Vec::is_empty) {
                    faults.push(Fault::warning("this policy file is empty").in_file(&file));
                }
                documents.extend(found.into_iter().flatten());
            }
        }
    }
    for document in &mut documents {
        document::expand_environment(document, &|name| std::env::var(name).ok(), faults);
    }
    documents
}

/// Compiles the policy set at `paths`.
pub(crate) fn read_policies(
    paths: &[impl AsRef<Path>],
    combine: Combine,
    faults: &mut Faults,
) -> Policies {
    let verify_key = |pem: &str| gts_gateway_identity::PublicKey::from_pem(pem).map(drop);
    Policies::compile(
        &policy_documents(paths, faults),
        combine,
        &files::Disk,
        &verify_key,
        faults,
    )
}
