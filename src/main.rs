fn main() -> std::process::ExitCode {
    sealgate::main()
}
