"""The commands that run the firmware against simulated chips."""

from argparse import Namespace


def demo(args: Namespace) -> None:
    from backlightctl.demo import choose_board, run

    run(choose_board(args.board), args.out, picture_file=args.picture, vcd=args.vcd)


def sim(args: Namespace) -> None:
    from backlightctl.demo import choose_board
    from backlightctl.sim import live
    from backlightctl.sim.controls import Controls
    from backlightctl.sim.simulator import Simulator

    board = choose_board(args.board)
    with Simulator(board.for_simulator()) as simulator, Controls(simulator, board) as controls:
        for fault in args.inject:
            controls.execute(f"inject {fault}")
        if args.vcd:
            controls.record(args.vcd, args.vcd_ms)
        if args.terminal:
            live.in_terminal(controls)
        else:
            live.on_ports(controls, link=args.link, tcp_port=args.tcp)
