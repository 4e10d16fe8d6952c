"""Problems, policies, and the loop that counts rounds and regret."""
