fn main() -> std::process::ExitCode {
    countersign::functions::CALLBACK.run()
}
