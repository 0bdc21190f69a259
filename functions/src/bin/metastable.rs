fn main() -> std::process::ExitCode {
    countersign::functions::METASTABLE.run()
}
