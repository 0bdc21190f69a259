fn main() -> std::process::ExitCode {
    countersign::functions::WEBHOOK.run()
}
