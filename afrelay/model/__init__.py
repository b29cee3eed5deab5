"""§II: networks, designs and costs, their rates and powers, and the one gradient."""
