fn main() -> std::process::ExitCode {
    countersign::functions::WALLET.run()
}
